"""A tuned regulator on its scenario and on its worst run, inside the proved range."""

from typing import Any

import numpy as np

from sosctrl.dynamics.model import model_of
from sosctrl.errors import InvalidInput
from sosctrl.laws.regulator.output_feedback.result import TunedRegulator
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

_FAR = 1.5  # an end of the proved range that is further from the runs than this many of their heights is left out


def plot_tuned(regulator: TunedRegulator, axes: Any = None) -> Any:
    """A column for each run, and a row for each quantity that is held or kept, each input and each disturbance."""
    problem, report = regulator.problem, regulator.report
    if report is None:
        raise InvalidInput("There is nothing to draw: this regulator has no simulated runs.")
    runs = {
        "The scenario (simulated)"
        if report.on_scenario
        else "Random signals (simulated)": report.scenario_run
    }
    if report.worst_run and len(report.worst_run["t"]) > 1:  # or else the worst is a start
        runs["The worst run (searched)"] = report.worst_run
    names = list(report.scenario_run)[1:]
    shown = [name for name in names if name not in problem.inputs and name not in problem.disturbances]
    size = (3 + 4 * len(runs), 1.4 + 1.7 * len(names))
    axes = new_axes(axes, len(names), len(runs), size=size, sharex="col", sharey="row")
    grid = axes.reshape(len(names), len(runs))
    for column, (title, run) in zip(grid.T, runs.items()):
        for ax, name in zip(column, names):
            colour = BLUE if name in shown else ORANGE if name in problem.inputs else GREY
            is_held = name in problem.disturbances or (name in problem.inputs and problem.period)
            style = "steps-post" if is_held else "default"
            ax.plot(run["t"], run[name], color=colour, linewidth=1.2, drawstyle=style)
        column[0].set_title(title, fontsize=10, pad=24)
        column[-1].set(xlabel=axis_label(problem, "t"), xlim=(run["t"][0], run["t"][-1]))
    for row, name in zip(grid, names):
        row[0].set_ylabel(axis_label(problem, name))
        if name in shown:
            _limits(row, regulator, name)
    legend_above(grid[0, 0], axes)
    axes[0].figure.suptitle(literal(f"{problem.name or 'Regulator'} ({regulator.status})"), wrap=True)
    return axes


def _limits(row: np.ndarray, regulator: TunedRegulator, name: str) -> None:
    """The set point, the proved range and the target, where the rest is at the equilibrium."""
    low, high = row[0].get_ylim()
    for ax in row:
        if name in regulator.task.at:
            ax.axhline(regulator.task.at[name], color=GREY, linestyle=":", label="set point")
        for end in dict(regulator.ranges or ()).get(name, ()):
            if low - _FAR * (high - low) <= end <= high + _FAR * (high - low):
                ax.axhline(end, color=RED, linestyle="--", linewidth=1, label="proved range")
    problem, ends = regulator.problem, row[0].get_ylim()
    if name not in problem.states or not regulator.equilibrium:
        return
    model, values = model_of(problem), np.linspace(ends[0], ends[1], 400)
    z = np.tile(model.at_start([regulator.equilibrium[x] for x in problem.states])[:, None], len(values))
    z[1 + problem.states.index(name)] = values
    inside = model.target.violations(z).max(axis=0, initial=0) <= 0
    for ax in row:
        shade_target(ax, values, inside)
