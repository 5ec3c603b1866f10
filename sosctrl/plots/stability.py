"""The pictures of a proved range, of a barrier, and of a run that breaks a claim."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sosctrl.dynamics.compiling import stacked
from sosctrl.dynamics.loop_model import LoopModel
from sosctrl.dynamics.model import TIME
from sosctrl.errors import InvalidInput, quoted
from sosctrl.plots.style import BLUE, GREEN, GREY, ORANGE, RED, axis_label, legend_above, literal, new_axes
from sosctrl.problem.statement import require_known
from sosctrl.problem.syntax.text import point_text, to_text
from sosctrl.proofs.barriers.barrier import Barrier
from sosctrl.proofs.barriers.premises import names_in, side_of
from sosctrl.stability.barriers.results.range_proof import RangeProof
from sosctrl.stability.barriers.results.safety_proof import SafetyProof
from sosctrl.stability.barriers.results.witness import Witness
from sosctrl.stability.barriers.sampled_runs import SampledRuns

_GRID = 241  # points on each side of a slice
_TIMES = 5  # at which a barrier that depends on t is drawn


def plot_range(proof: RangeProof, axes: Any = None) -> Any:
    """Simulated runs of the expression, inside its proved range."""
    if not isinstance(proof, RangeProof):
        raise InvalidInput("plot_range needs a result of prove_range.")
    runs = SampledRuns(proof.premises)
    times, values = np.fmax.reduce(runs.z[TIME], axis=1), runs.values(proof.expression)
    (ax,) = axes = new_axes(axes, size=(7.5, 4.5))
    ax.plot(times, values, color=BLUE, linewidth=0.7, alpha=0.5 if values.shape[1] > 5 else 1)
    ax.plot([], [], color=BLUE, label="simulated runs")
    end = np.nanmax(times)
    if proof.forever and runs.is_plain:
        end = min(end, 3 * proof.problem.span / runs.decay_rate)
    end = max(end, 1.5 * proof.after) if proof.forever else proof.problem.span
    if proof.proved:
        label = "proved range, for ever" if proof.forever else "proved range"
        ax.fill_between(
            [proof.after, end], proof.lower, proof.upper, color=GREEN, alpha=0.15, linewidth=0, label=label
        )
        for level in (proof.lower, proof.upper):
            ax.plot([proof.after, end], [level, level], color=GREEN, marker="_", clip_on=False)
    ax.set(xlim=(0, end), xlabel=axis_label(proof.problem, "t"))
    ax.set_ylabel(axis_label(proof.problem, to_text(proof.expression)[:50]))
    legend_above(ax)
    return axes


def plot_safety(proof: SafetyProof, axes: Any = None, *, plane: Sequence[str] | None = None) -> Any:
    """A witness over time, with its signals; or else the barrier's zero set, the starts and the unsafe set.

    Among more than two states that is the slice in `plane` through the middle of the starts. A flowpipe has no zero
    set, so without a `plane` its picture is each margin over time.
    """
    if not isinstance(proof, SafetyProof):
        raise InvalidInput("plot_safety needs a result of prove_safety.")
    if proof.witness:
        return _witness(proof, proof.witness, axes)
    if proof.flowpipe and plane is None:
        return _margins(proof, axes)
    problem, model = proof.problem, LoopModel(proof.premises.system)
    claimed = sorted(problem.states, key=lambda name: name not in names_in(*proof.claimed))
    names = list(dict.fromkeys(claimed[:2] if plane is None else plane))
    require_known(names, problem.states, "state in plane")
    if len(names) != min(len(problem.states), 2):
        raise InvalidInput(f"plane must name two states, not {quoted(plane)}.")
    z, (across, up) = _slice(proof, model, names)
    (ax,) = axes = new_axes(axes, size=(7.5, 6.2 if len(names) == 2 else 4))
    with np.errstate(all="ignore"):
        sampled = z.copy()
        sampled[model.states] = stacked(model.sample()(*z), z[0])
        rates = np.nan_to_num(stacked(model.rates()(*sampled), z[0]))
    rows = [problem.states.index(name) for name in names]
    if len(names) == 2:
        ax.streamplot(across, up, *rates[rows], color=GREY, linewidth=0.4, density=1.1, arrowsize=0.7)
    else:
        up = np.linspace(-1.1, 1.1, _GRID) * (np.abs(rates[0]).max() or 1)
        ax.plot(across, rates[0, 0], color=GREY)
    unsafe = -model.values([each.margin for each in proof.requirements], z).min(axis=0)
    _area(ax, across, up, unsafe, RED, "unsafe")
    _starts(ax, proof, model, z, names, up)
    _barriers(ax, proof, z, across, up)
    ax.set(xlim=across[[0, -1]], ylim=up[[0, -1]], xlabel=axis_label(problem, names[0]))
    ax.set_ylabel(axis_label(problem, names[1]) if len(names) == 2 else literal(f"rate of {names[0]}"))
    if others := {
        x: z[model.names.index(x), 0, 0] for x in (*problem.states, *model.loop.memory) if x not in names
    }:
        ax.set_title(literal(f"The slice at {point_text(others, {}, 4)}"), fontsize=10, wrap=True, pad=24)
    legend_above(ax)
    return axes


def _margins(proof: SafetyProof, axes: Any) -> Any:
    """For each requirement, its margin on simulated runs, and the least that is proved."""
    runs, count = SampledRuns(proof.premises), len(proof.requirements)
    times, span = np.fmax.reduce(runs.z[TIME], axis=1), proof.problem.span
    axes = new_axes(axes, count, size=(7.5, 2 + 2.5 * count), sharex=True)
    for ax, requirement in zip(axes, proof.requirements):
        values = runs.values(requirement.margin)
        ax.plot(times, values, color=BLUE, linewidth=0.7, alpha=0.5 if values.shape[1] > 5 else 1)
        ax.plot([], [], color=BLUE, label="simulated runs")
        if (least := proof.proved_margins.get(requirement.text)) is not None:
            ax.plot([proof.premises.after, span], [least, least], color=GREEN, label="proved least margin")
        low, high = ax.get_ylim()
        low, high = min(low, -0.1 * abs(high)), max(high, 0)
        ax.axhspan(low, 0, color=RED, alpha=0.45, linewidth=0, label="unsafe")
        ax.set(xlim=(0, span), ylim=(low, high))
        ax.set_ylabel(literal(f"margin {'from' if proof.avoid else 'of'} {requirement.text}"[:50]))
    axes[-1].set_xlabel(axis_label(proof.problem, "t"))
    legend_above(axes[0])
    return axes


def _slice(proof: SafetyProof, model: LoopModel, names: list[str]) -> tuple[np.ndarray, list[np.ndarray]]:
    """z on a grid, with the signals at rest and a sample due; and the grid's two axes."""
    problem = proof.problem
    row = [*proof.starts.centre().values(), *(problem.parameters[name].value for name in problem.uncertain)]
    point = model.at_start(np.array(row), np.clip(0, model.low[model.signals], model.high[model.signals]))
    point[model.states] = model.start()(*point)
    if model.loop.clock:
        point[model.names.index(model.loop.clock)] = model.loop.period
    box = proof.box.box if proof.box else problem.bounds
    ends = [
        np.clip(np.mean(box[x]) + 1.25 * np.ptp(box[x]) * np.array([-1, 1]), *problem.bounds[x])
        for x in names
    ]
    sides = [np.linspace(low, high, _GRID) for low, high in (*ends, ends[0])[:2]]
    z = np.tile(point[:, None, None], (1, _GRID, _GRID))
    for name, values in zip(names, np.meshgrid(*sides)):
        z[model.names.index(name)] = values
    return z, sides


def _area(ax: Any, across: np.ndarray, up: np.ndarray, depth: np.ndarray, colour: str, label: str) -> None:
    if np.nanmax(depth) > 0:
        ax.contourf(across, up, depth, [0, np.nanmax(depth)], colors=[colour], alpha=0.45)
        ax.fill([], [], color=colour, alpha=0.45, label=label)


def _starts(
    ax: Any, proof: SafetyProof, model: LoopModel, z: np.ndarray, names: list[str], up: np.ndarray
) -> None:
    ranges = [proof.premises.region[name] for name in names]
    if any(low == high for low, high in ranges):
        ax.plot(*(*ranges, (0, 0))[:2], "o-", color=BLUE, linewidth=3, markersize=5, label="starts")
        return
    shown = [z[model.names.index(name)] for name in names]
    sides = [
        *(values - low for values, (low, _) in zip(shown, ranges)),
        *(high - values for values, (_, high) in zip(shown, ranges)),
    ]
    cuts = model.values([side_of(cut) for cut in proof.premises.cuts if cut.rel_op != "=="], z)
    _area(ax, shown[0][0], up, np.min([*sides, *cuts], axis=0), BLUE, "starts")


def _barriers(ax: Any, proof: SafetyProof, z: np.ndarray, across: np.ndarray, up: np.ndarray) -> None:
    """Each within its local domain, since beyond that it means nothing."""
    if proof.box is None:
        return
    relaxation = proof.box.flow.relaxation
    own = range(relaxation.own_inputs.start)
    points = np.zeros((z[0].size, relaxation.ring.ngens))
    points[:, own] = relaxation.to_unit(z[own].reshape(len(own), -1).T, own)
    inside = (np.abs(points) <= 1 + 1e-9).all(axis=1)
    drawn = [
        each for each in proof.barriers if isinstance(each, Barrier)
    ]  # a vector barrier has too many planes
    for barrier in drawn:
        is_timed = barrier.barrier.exponents[:, TIME].any()
        for index, time in enumerate(np.linspace(-1, 1, _TIMES if is_timed else 1)):
            points[:, TIME] = time
            values = np.where(inside, barrier.barrier(points), np.nan).reshape(z[0].shape)
            if np.nanmin(values) < 0 < np.nanmax(values):
                ax.contour(across, up, values, [0], colors=[GREEN], linewidths=2, alpha=1 - 0.15 * index)
        ax.plot(
            [], [], color=GREEN, linewidth=2, label=f"barrier = 0{f', at {_TIMES} times' if is_timed else ''}"
        )
    if not any(proof.barriers) and proof.proved:
        ax.contourf(across, up, inside.reshape(z[0].shape) * 1.0, [0.5, 1.5], colors=[GREEN], alpha=0.15)
        ax.fill([], [], color=GREEN, alpha=0.15, label="a box that no run leaves")


def _witness(proof: SafetyProof, witness: Witness, axes: Any) -> Any:
    """The states that the claim names and the first few others, then the inputs and the signals."""
    problem, named = proof.problem, names_in(*proof.claimed)
    states = sorted(problem.states, key=lambda name: name not in named)[: max(len(named), 3)]
    model, errors = LoopModel(proof.premises.system), proof.premises.system.errors
    z = witness.replayed(model)
    panels = [(axis_label(problem, x), witness.states[x], BLUE, False) for x in states]
    panels += [
        (axis_label(problem, u), values, ORANGE, bool(problem.period)) for u, values in witness.inputs.items()
    ]
    panels += [(axis_label(problem, w), values, GREY, True) for w, values in witness.disturbances.items()]
    panels += [(literal(f"error of {y}"), witness.errors[y], GREY, True) for y in errors]
    margin = model.values([each.margin for each in proof.requirements], z).min(axis=0)
    axes = new_axes(axes, len(panels) + 1, size=(7, 0.9 + 1.25 * (len(panels) + 1)), sharex=True)
    for ax, (label, values, colour, is_held) in zip(axes, [("margin", margin, RED, False), *panels]):
        ax.plot(witness.time, values, color=colour, drawstyle="steps-post" if is_held else "default")
        ax.set_ylabel(label)
    axes[0].axhline(0, color="black", linewidth=0.6)
    axes[0].plot(witness.time[-1], margin[-1], "X", color=RED, markersize=9, label="unsafe", clip_on=False)
    axes[0].set_title(literal(proof.message), fontsize=10, wrap=True)
    axes[-1].set_xlabel(axis_label(problem, "t"))
    return axes
