"""The pictures of a decrease check."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sosctrl.dynamics.model import Model
from sosctrl.plots.style import BLUE, RED, TARGET, axis_label, legend_above, literal, near_target, new_axes
from sosctrl.problem.statement import mapping, require_known
from sosctrl.problem.syntax.text import point_text
from sosctrl.problem.values import Key, number
from sosctrl.stability.decrease import DecreaseReport, Lyapunov


def plot_decrease(report: DecreaseReport, axes: Any = None, *, at: Mapping[Key, float] | None = None) -> Any:
    """v and dv/dt on a slice, failures hatched; v along runs; and the phase portrait.

    The slice is the plane of the first and last state around the runs, with the rest at their median over the runs.
    With `at`, such as `report.over_set.worst`, it goes through those values and covers the whole bounds.
    On the slice disturbances are nominal. A law with sensors or memory has no slice, but only its runs.
    """
    problem, function = report.law.problem, Lyapunov(report.law, report.candidate)
    model = function.model
    plane = [1, model.order] if model.order > 1 else [0, 1]
    paths = [_within(model, run.samples()[: model.inputs.start]) for run in report.examples]
    if not report.law.is_state_feedback:
        axes = new_axes(axes, 1, 2, size=(10, 4))
        _draw_runs(axes, function, paths, plane)
        legend_above(axes[1])
        return axes
    grid = _slice(model, np.hstack(paths), plane, at)
    (across, up), (value, rate, _) = grid[plane], function(grid)
    others = {model.names[row]: grid[row, 0, 0] for row in range(len(grid)) if row not in plane}
    formulas = (report.candidate, *report.law.polynomials.values(), *problem.dynamics.values())
    if not any(formula.has(problem.symbols["t"]) for formula in formulas):
        others.pop("t", None)
    where = ", ".join(
        filter(None, [point_text(others, {}, 3), "nominal disturbances" * bool(problem.disturbances)])
    )

    axes = new_axes(axes, 2, 2, size=(10, 7.5))
    for ax, values, name in ((axes[0], value, "v"), (axes[1], rate, "dv/dt")):
        ax.figure.colorbar(ax.contourf(across, up, values, 14, cmap="cividis"), ax=ax, label=name)
        ax.set_title(literal(f"{name} at {where}" if where else name), fontsize=10, wrap=True, pad=24)
    failing = function.rises(grid) & function.matters(grid)
    if failing.any():
        axes[1].contourf(across, up, failing, [0.5, 1.5], colors=[RED], alpha=0.4, hatches=["xx"])
        axes[1].fill([], [], color=RED, alpha=0.4, hatch="xx", label="v rises")
    _draw_runs(axes[2:], function, paths, plane)

    inside = near_target(model, function.closed(grid))
    for ax in (axes[0], axes[1], axes[3]):
        if inside.any() and not inside.all():
            ax.contourf(
                across, up, inside, [0.5, 1.5], colors=["white"], alpha=0.0 if report.left_on else 0.9
            )
            ax.contourf(across, up, inside, [0.5, 1.5], colors=[TARGET["color"]], alpha=TARGET["alpha"])
            ax.fill([], [], label="target", **TARGET)
        ax.set_xlabel(axis_label(problem, model.names[plane[0]]))
        ax.set_ylabel(axis_label(problem, model.names[plane[1]]))
        legend_above(ax)
    return axes


def _draw_runs(axes: Any, function: Lyapunov, paths: list[np.ndarray], plane: list[int]) -> None:
    problem, names = function.law.problem, function.model.names
    for z in paths:
        axes[0].plot(z[0], function.value(z), color=BLUE, linewidth=0.7, alpha=0.6)
        axes[1].plot(*z[plane], color=BLUE, linewidth=0.7, alpha=0.6)
    ends = np.array([z[plane, -1] for z in paths])
    axes[1].plot(*ends.T, "o", color=BLUE, markersize=3, label="end of a run")
    axes[0].set(xlabel=axis_label(problem, "t"), ylabel="v")
    axes[0].set_title("v along runs", fontsize=10, pad=24)
    axes[1].set_title("Closed loop", fontsize=10, pad=24)
    axes[1].set(xlabel=axis_label(problem, names[plane[0]]), ylabel=axis_label(problem, names[plane[1]]))


def _within(model: Model, z: np.ndarray) -> np.ndarray:
    """A run, ended where it fails or leaves the bounds."""
    inside = ((model.low[1 : len(z)] <= z[1:].T) & (model.high[1 : len(z)] >= z[1:].T)).all(axis=1)
    return z[:, : max(1, len(inside) if inside.all() else int(inside.argmin()))]


def _slice(model: Model, visited: np.ndarray, plane: list[int], at: Any) -> np.ndarray:
    """A grid of points, indexed by variable, row and column."""
    point, given = np.median(visited, axis=1), mapping(at or {}, "at")
    require_known(given, model.names[: len(point)], "variable in at")
    for name, value in given.items():
        point[model.names.index(name)] = number(value, name)
    least, greatest = model.low[plane], np.maximum(model.high[plane], visited[plane].max(axis=1))
    room = (
        greatest - least
        if given
        else np.maximum(0.3 * np.ptp(visited[plane], axis=1), 0.01 * (greatest - least))
    )
    low, high = np.clip(
        [visited[plane].min(axis=1) - room, visited[plane].max(axis=1) + room], least, greatest
    )
    grid = np.tile(point[:, None, None], (1, 161, 161))
    grid[plane] = np.meshgrid(*np.linspace(low, high, 161).T)
    return grid
