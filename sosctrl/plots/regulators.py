"""A regulator's runs over time, inside their proved range."""

from itertools import compress
from typing import Any

import numpy as np

from sosctrl.errors import InvalidInput
from sosctrl.laws.regulator.candidates.gains import Gains, settle
from sosctrl.laws.regulator.output_feedback.result import TunedRegulator
from sosctrl.laws.regulator.plant import Plant
from sosctrl.laws.regulator.result import Regulator
from sosctrl.plots.style import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    axis_label,
    legend_above,
    literal,
    new_axes,
    shade_target,
)
from sosctrl.plots.tuned_regulators import plot_tuned

_RUNS = 16
_SETTLED = 0.01  # the plot ends when every run is within this share of the largest deviation


def plot_regulator(regulator: Regulator, axes: Any = None) -> Any:
    """Each state, input and held definition from the region's corners and some inner starts, with the proved ranges."""
    if not isinstance(regulator, Regulator):
        raise InvalidInput(f"A {type(regulator).__name__} is not a regulator. Use regulate or load.")
    if isinstance(regulator, TunedRegulator):
        return plot_tuned(regulator, axes)
    problem = regulator.problem
    gains = Gains.of_law(regulator.task, regulator)
    plant = Plant(regulator.task)
    runs = settle(plant, gains, np.hstack([plant.corners()[:, : 2 * _RUNS], plant.sample(_RUNS, seed=0)]))
    if runs is None:
        raise InvalidInput("There is nothing to draw: the equilibrium does not attract under this law.")
    defined = [name in problem.definitions for name in regulator.task.at]
    deviations = np.vstack([runs.states, runs.inputs, plant.along(plant.outputs, runs)[defined]])
    spread = np.abs(deviations).max(axis=2)
    moving = (spread > _SETTLED * spread.max(axis=1, keepdims=True)).any(axis=0)
    shown = slice(np.flatnonzero(moving)[-1] + 2)
    names, ranges = (
        [*problem.states, *problem.inputs, *compress(regulator.task.at, defined)],
        dict(regulator.ranges or ()),
    )
    axes = new_axes(axes, len(names), size=(7, 0.9 + 1.45 * len(names)), sharex=True)
    for ax, name, values in zip(axes, names, deviations):
        colour, rest = ORANGE if name in problem.inputs else BLUE, float(regulator.task.rest(name))
        ax.plot(runs.times[shown], values[shown] + rest, color=colour, linewidth=0.8, alpha=0.6)
        ax.axhline(rest, color=GREY, linestyle=":", linewidth=1.2, label="equilibrium")
        for end in ranges.get(name, ()):
            ax.axhline(end, color=RED, linestyle="--", linewidth=1, label="proved range")
        if name not in problem.definitions:
            _shade_target(ax, plant, names.index(name))
        ax.set_ylabel(axis_label(problem, name))
    legend_above(axes[0], axes)
    axes[0].set_title(literal(f"{problem.name or 'Regulator'} ({regulator.status})"), pad=26, wrap=True)
    axes[-1].set(xlabel=axis_label(problem, "t"), xlim=(0, runs.times[shown][-1]))
    return axes


def _shade_target(ax: Any, plant: Plant, index: int) -> None:
    """Shade the values of one state that lie in the target, with everything else at the equilibrium."""
    low, high = ax.get_ylim()
    values, points = np.linspace(low, high, 400), np.zeros((len(plant.rest), 400))
    points[index] = values - plant.rest[index]
    inside = plant.depth_in_target(points.clip(plant.low, plant.high), plant.nominal)[0] >= 0
    shade_target(ax, values, inside)
