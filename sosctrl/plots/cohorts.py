"""Factuals and their counterfactuals in a phase plane."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sosctrl.cohort.summary import moving_pairs
from sosctrl.dynamics.model import TIME, model_of
from sosctrl.plots.style import BLUE, GREY, RED, TARGET, axis_label, legend_above, near_target, new_axes
from sosctrl.problem.problem import Problem
from sosctrl.problem.statement import require_known


def plot_cohort(
    problem: Problem, table: Any, axes: Any = None, *, states: Sequence[str] | None = None
) -> Any:
    """The pairs, and where the counterfactuals crowd, in the plane of two states: by default the first and last."""
    from matplotlib.ticker import MaxNLocator

    names = list(states or (problem.states[0], problem.states[-1]))
    require_known(names, problem.states, "state")
    starts, ends, moving = moving_pairs(problem, table)
    plane = [problem.states.index(name) for name in names]
    labels = [axis_label(problem, name) for name in names]
    before, after = starts[:, plane], ends[:, plane]
    if len(problem.states) == 1:
        before[:, 1] = 0
        after[:, 1] = moving["final_time"]
        labels[1] = axis_label(problem, "t")
    axes = new_axes(axes, 1, 2, size=(10, 4.4))
    axes[0].plot(*np.stack([before, after], axis=0).transpose(2, 0, 1), color=GREY, linewidth=0.4, alpha=0.35)
    axes[0].plot(*before.T, "x", color=RED, markersize=4, label="factual")
    axes[0].plot(*after.T, "o", color=BLUE, markersize=3, label="counterfactual")
    if len(ends):
        whole = np.array([axes[0].get_xlim(), axes[0].get_ylim()])
        room = 0.05 * np.ptp(whole, axis=1)
        near = np.column_stack([after.min(axis=0) - room, after.max(axis=0) + room])
        cells = axes[1].hist2d(*after.T, bins=25, range=near, cmin=1, vmin=0, cmap="cividis_r")[3]
        ticks = MaxNLocator(integer=True)
        axes[1].figure.colorbar(cells, ax=axes[1], ticks=ticks, label="counterfactuals in a cell")
        for ax, limits in zip(axes, (whole, near)) if len(problem.states) > 1 else ():
            _shade_target(ax, problem, plane, limits, np.median(ends, axis=0))
    legend_above(axes[0])
    axes[1].set_title("Dense regions of counterfactuals")
    for ax in axes:
        ax.set(xlabel=labels[0], ylabel=labels[1])
    return axes


def _shade_target(
    ax: Any, problem: Problem, plane: list[int], limits: np.ndarray, typical: np.ndarray
) -> None:
    model = model_of(problem)
    across, up = np.meshgrid(*(np.linspace(low, high, 300) for low, high in limits))
    points = np.tile(typical, (*across.shape, 1))
    points[..., plane[0]], points[..., plane[1]] = across, up
    z = model.at_start(np.moveaxis(points, -1, 0))
    z[TIME] = model.horizon
    if (inside := near_target(model, z)).any():
        ax.contourf(across, up, inside, [0.5, 1.5], colors=[TARGET["color"]], alpha=TARGET["alpha"], zorder=0)
        ax.fill([], [], label="target", **TARGET)
