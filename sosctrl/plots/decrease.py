"""The pictures of a decrease check."""

from typing import Any

import numpy as np

from sosctrl.control.closed_loop import ARRIVAL_TOLERANCE
from sosctrl.control.decrease import DecreaseReport, Lyapunov
from sosctrl.plots.style import BLUE, GREEN, RED, axis_label, literal, new_axes
from sosctrl.problem.text import point_text


def plot_decrease(report: DecreaseReport, axes: Any = None) -> Any:
    """v and dv/dt on a slice through the worst point, failures hatched; v along runs; and the phase portrait."""
    problem, function = report.law.problem, Lyapunov(report.law, report.candidate)
    scaled, model = problem.scaled, function.model
    plane = [1, model.order] if model.order > 1 else [0, 1]
    sensed, worst = range(model.inputs.start), report.over_set.worst
    point = scaled.to_unit(list(worst.values()), sensed) if worst else np.zeros(len(sensed))
    grid = np.tile(point[:, None, None], (1, 121, 121))
    grid[plane] = np.meshgrid(*[np.linspace(-1, 1, 121)] * 2)
    across, up = scaled.to_user(grid[plane].T, plane).T
    value, rate, _ = function(grid)
    inside = model.faces(function.closed(grid), 10 * ARRIVAL_TOLERANCE).min(axis=0) >= 0
    axes = new_axes(axes, 2, 2, size=(10, 7.5))
    others = [i for i in sensed if i not in plane]
    where = point_text(scaled.named(point[others], others), {}, 3)
    for ax, values, name in ((axes[0], value, "v"), (axes[1], rate, "dv/dt")):
        ax.figure.colorbar(ax.contourf(across, up, values, 14, cmap="cividis"), ax=ax, label=name)
        ax.set_title(literal(f"{name} at {where}" if where else name), fontsize=10, wrap=True)
    failing = (rate > function.rounding) & function.matters(grid)
    if failing.any():
        axes[1].contourf(across, up, failing, [0.5, 1.5], colors=[RED], alpha=0.5, hatches=["xx"])
        axes[1].fill([], [], color=RED, alpha=0.5, hatch="xx", label="v rises")
        axes[1].legend(loc="best")
    for z, stop in zip(report._paths.transpose(2, 0, 1), report._stops):
        z = z[:, : int(stop) + 1]
        user = scaled.to_user(z.T, range(len(z))).T
        axes[2].plot(user[0], function(z)[0], color=BLUE, linewidth=0.7, alpha=0.6)
        axes[3].plot(*user[plane], color=BLUE, linewidth=0.7, alpha=0.6)
        axes[3].plot(*user[plane, -1], "o", color=BLUE, markersize=3)
    axes[2].set(xlabel=axis_label(problem, "t"), ylabel="v", title="v along runs")
    axes[3].set_title("Closed loop (dots: ends; green: target)")
    for ax in (axes[0], axes[1], axes[3]):
        if inside.any() and not inside.all():
            ax.contourf(across, up, inside, [0.5, 1.5], colors=[GREEN], alpha=0.3)
        ax.set(
            xlabel=axis_label(problem, scaled.names[plane[0]]),
            ylabel=axis_label(problem, scaled.names[plane[1]]),
        )
    return axes
