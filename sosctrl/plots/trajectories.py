"""A trajectory over time, and the hierarchy over degrees."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sosctrl.errors import InvalidInput
from sosctrl.plots.style import BLUE, GREEN, GREY, ORANGE, TARGET, axis_label, legend_above, literal, new_axes
from sosctrl.problem.posed import stay_from

if TYPE_CHECKING:
    from sosctrl.dynamics.trajectory import Trajectory
    from sosctrl.hjb.sweep import Sweep


def plot_trajectory(result: Any, axes: Any = None) -> Any:
    """Each state and input of a Counterfactual or Trajectory over time, with the target, band and stay shaded."""
    path = getattr(result, "trajectory", result)
    if path is None:
        raise InvalidInput(f"There is no trajectory to draw: the status is {result.status}.")
    problem = path.problem
    stay = stay_from(problem)
    end = path.final_time if stay is None else stay
    band = getattr(result, "band", None)
    series = {
        **path.states,
        **path.inputs,
        **getattr(path, "disturbances", {}),
        **getattr(path, "memory", {}),
    }
    axes = new_axes(axes, len(series), size=(7, 0.9 + 1.45 * len(series)), sharex=True)
    for ax, (name, values) in zip(axes, series.items()):
        ax.plot(path.time, values, color=BLUE if name in path.states else ORANGE)
        if stay is not None:
            ax.axvspan(stay, path.final_time, color=GREY, alpha=0.12, linewidth=0, label="stay")
        if name in path.states:
            label = "end state" if stay is None else "counterfactual"
            ax.plot(end, np.interp(end, path.time, values), "o", color=BLUE, label=label)
            if band:
                ax.fill_between(
                    path.time, *band[name], color=BLUE, alpha=0.25, linewidth=0, label="over the parameters"
                )
            _shade_target(ax, path, name)
        ax.set_ylabel(axis_label(problem, name))
    legend_above(axes[0], axes)
    axes[0].set_title(literal(problem.name), pad=26, wrap=True)
    axes[-1].set_xlabel(axis_label(problem, "t"))
    return axes


def _shade_target(ax: Any, path: "Trajectory", name: str) -> None:
    """Shade the values of one state that lie in the target, with everything else as it is at the end."""
    from sosctrl.dynamics.model import model_of

    model = model_of(path.problem)
    row = model.names.index(name)
    mentions, equal = model.target.mentions[:, row], model.target.is_equality
    if not mentions.any() or not np.isfinite(path.samples()[:, -1]).all():
        return
    low, high = ax.get_ylim()
    low, high = low - 0.15 * (high - low), high + 0.15 * (high - low)
    values, z = np.linspace(low, high, 800), np.repeat(path.samples()[:, -1:], 800, axis=1)
    z[row], within = values, (model.low[row] <= values) & (values <= model.high[row])
    if (mentions & equal).any():
        apart = model.target.violations(z)[mentions & equal].max(axis=0)
        if 0 < apart.argmin() < len(values) - 1:
            ax.axhline(values[apart.argmin()], color=GREEN, linestyle="--", linewidth=1, label="target")
        return
    inside = (model.target.violations(z)[mentions] <= 0).all(axis=0) & within
    if inside.any():
        ax.fill_betweenx(
            values, 0, 1, where=inside, transform=ax.get_yaxis_transform(), label="target", **TARGET
        )
        ax.set_ylim(low, high)


def plot_sweep(sweep: "Sweep", axes: Any = None) -> Any:
    """Against the degree: the bound, each state of both estimates, and how far the counterfactual moves."""
    solutions, problem = sweep.solutions, sweep.solutions[0].problem
    degrees, rows = [solution.degree for solution in solutions], len(problem.states) + 2
    axes = new_axes(axes, rows, size=(7, 0.9 + 1.45 * rows), sharex=True)
    axes[0].plot(degrees, [solution.lower_bound for solution in solutions], "o-", color=GREY)
    axes[0].set(ylabel="lower bound", title=literal(problem.name))
    for ax, name in zip(axes[1:], problem.states):
        for kind, style, colour in (("moment", "o-", BLUE), ("feedback", "s--", ORANGE)):
            estimates = (getattr(solution, f"{kind}_estimate") for solution in solutions)
            values = [estimate.counterfactual[name] if estimate else np.nan for estimate in estimates]
            ax.plot(degrees, values, style, color=colour, label=f"{kind} estimate")
        ax.set_ylabel(axis_label(problem, name))
    legend_above(axes[1])
    axes[-1].plot(degrees, [np.nan if move is None else 100 * move for move in sweep.moves], "o-", color=BLUE)
    axes[-1].set(xlabel="degree of v", ylabel="move (% of bounds)", xticks=degrees)
    return axes
