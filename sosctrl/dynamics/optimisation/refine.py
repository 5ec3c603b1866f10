"""From a rough plan to an input that an independent integration confirms."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from sosctrl.clock import Clock
from sosctrl.dynamics.judging import TOLERANCE
from sosctrl.dynamics.model import TIME, Model
from sosctrl.dynamics.optimisation.plan import Plan, first_mesh, sampled_at
from sosctrl.dynamics.optimisation.scales import Scales
from sosctrl.dynamics.optimisation.transcription import Adjustments, can_build, transcription_of
from sosctrl.dynamics.projecting import input_units, projected
from sosctrl.dynamics.simulation.open_loop import SAMPLES, Response, Signal, respond

MARGIN = 1e-6  # in error scales: how far inside the target to aim, so that other integrators end inside too
_THIN = 1e-2  # of that margin, for a target that has less room
_CORRECTIONS = 8  # rounds; two or three usually do, and more than these no longer converge
# A back-off acts in the middle of an interval, and hardly on a breach near its end. So each round pushes harder.
_FIRST_LEVERAGE, _LEVERAGE_GROWTH = 4.0, 4.0
_MAX_PUSH = 2e-4  # error scales; a back-off is never taken back, and a larger one would show in the cost
_MAX_BREACH = 1e-2  # that one round answers
# Of kinks. A sharper rounding is nearer the truth, but IPOPT may stall on it.
_ROUNDING, _SHARP_ROUNDING, _HAIRLINE = 3e-3, 2e-4, 1e-7
_MAX_KNOTS = 4_000  # the integrator starts afresh at each
_NOISE = 1e-7  # of an input's unit


def refine(
    guess: Plan,
    *,
    mesh: np.ndarray | None = None,
    margin: float = MARGIN,
    free_parameters: bool = False,
    clock: Clock | None = None,
) -> Response | None:
    """A locally optimal, admissible signal near the guess, or None."""
    plan = guess.on(first_mesh(guess) if mesh is None else mesh)
    clock = clock or Clock()
    if not can_build(plan.model, plan.z.shape[1] - 1, plan.z.shape[2], clock):
        return None
    own, bounds = Scales.of_guess(plan), Scales.of_bounds(plan)
    attempt = partial(_corrected, margin=margin, free_parameters=free_parameters, clock=clock)
    found = attempt(plan, own, _ROUNDING)
    if found is None and (bounds.sizes > 100 * own.sizes).any():
        found = attempt(plan, bounds, _ROUNDING)
    if found is None and _has_kinks(*plan.model.flow):
        found = attempt(plan, own, _HAIRLINE)  # rounding may have swamped a narrow pulse
    if found is None:
        return None
    # The corrections undo the rounding of kinks in the rates, but not of those in the cost.
    problem = plan.model.problem
    if _has_kinks(problem.running_cost, problem.terminal_cost):
        plan = Plan.of(found).on(plan.z[TIME, :, 0] / plan.duration)
        sharper = attempt(plan, own.following(plan), _SHARP_ROUNDING)
        found = sharper if sharper is not None and sharper.cost < found.cost else found
    return found.stopped_at_entry(margin)


def _has_kinks(*expressions: sp.Expr) -> bool:
    return any(expression.has(sp.Abs, sp.Min, sp.Max) for expression in expressions)


def _corrected(
    plan: Plan, scales: Scales, rounding: float, *, margin: float, free_parameters: bool, clock: Clock
) -> Response | None:
    """Collocation is not exact. After each solve the signal is integrated; the next solve then takes that path's
    own defects as its right-hand side and its size as the unit, and backs off where it broke a constraint.
    """
    model, (_, knots, scenarios), best = plan.model, plan.z.shape, None
    solve = partial(
        transcription_of(model, knots - 1, scenarios).solve, free_parameters=free_parameters, clock=clock
    )
    adjustments = Adjustments(None, np.zeros((len(model.limits), knots - 1, scenarios)), margin, rounding)
    leverage = _FIRST_LEVERAGE
    for _ in range(_CORRECTIONS):
        solved = solve(plan, scales, adjustments)
        if solved is None and adjustments.path is None and not model.fixed_time:
            # Where things get worse before they get better, IPOPT shrinks a free duration to nothing.
            timed = solve(plan, scales, replace(adjustments, timed=True))
            solved = timed and (solve(timed, scales, adjustments) or timed)
        if solved is None and adjustments.margin > 0 and not model.target.is_equality.all():
            solved = _with_less_margin(solve, plan, scales, adjustments)
        if solved is None:
            break
        plan, response = solved, _response_to(solved, scales)
        if not np.isfinite(response.z).all():
            break
        finer, drift = scales.following(plan), _drift(plan, response, scales)
        if response.admissible:
            if best is None or response.is_inside or not best.is_inside:
                best = response
            deep = (response.misses[~model.target.is_equality] <= -adjustments.margin / 4).all()
            if deep and drift < 1e-3 and not scales.too_coarse_for(finer):
                break
        if drift < 1e-5:
            adjustments.back_offs += _back_offs(plan, response, leverage, adjustments.margin)
            leverage *= _LEVERAGE_GROWTH
        if scales.too_coarse_for(finer):
            adjustments.margin = margin  # it may have been too deep only in those units
        adjustments.path, scales = response.z, finer
    return best


def _with_less_margin(
    solve: Callable[[Plan, Scales, Adjustments], Plan | None],
    plan: Plan,
    scales: Scales,
    adjustments: Adjustments,
) -> Plan | None:
    """A plan with as much of the margin as the target has room for, which `adjustments` then keeps.

    The target may have no interior. But a solve may also have failed for its poor guess alone, so the margin is
    tried again from the boundary.
    """
    wanted, adjustments.margin = adjustments.margin, 0.0
    touching = solve(plan, scales, adjustments)
    if touching is None:
        return None
    for margin in (wanted, _THIN * wanted):
        if inside := solve(touching, scales.following(touching), replace(adjustments, margin=margin)):
            adjustments.margin = margin
            return inside
    return touching


def _drift(plan: Plan, response: Response, scales: Scales) -> float:
    """How far the true path is from the plan's."""
    apart = sampled_at(response.z, plan.z[TIME, :, 0]) - plan.z
    return float(np.abs(apart.T / scales.sizes)[..., plan.model.states].max())


def _back_offs(plan: Plan, response: Response, leverage: float, margin: float) -> np.ndarray:
    """By limit, interval and scenario: a multiple of what the true path broke there."""
    firsts = np.searchsorted(response.z[TIME, 1:, 0], plan.z[TIME, :-1, 0], side="right")
    worst = np.maximum.reduceat(response.breaches[:, 1:], firsts, axis=1)
    worst += margin / 2 * (plan.model.limits.since > 0)[:, None, None]  # a stay must be well inside
    plain, pushed = _FIRST_LEVERAGE * np.minimum(worst, _MAX_BREACH), np.minimum(leverage * worst, _MAX_PUSH)
    return np.where(worst > TOLERANCE / 2, np.maximum(plain, pushed), 0)


def _response_to(plan: Plan, scales: Scales) -> Response:
    """The plan's signal, integrated. An input that is at rest but for the optimiser's noise is tried at rest."""
    model, signal = plan.model, plan.signal
    start, parameters = plan.z[model.states, 0, 0], plan.z[model.parameters, 0]
    idle = np.abs(signal.inputs - model.rest).max(axis=0) < _NOISE * scales.sizes[model.inputs]
    if idle.any():
        quiet = Signal(signal.times, np.where(idle, model.rest, signal.inputs))
        if (response := respond(model, start, quiet, parameters, scales.sizes)).admissible:
            return response
    response = respond(model, start, signal, parameters, scales.sizes)
    on_inputs = model.constraints.is_equality & model.constraints.holding(model.inputs)
    return _on_equalities(model, response, on_inputs) if on_inputs.any() else response


def _on_equalities(model: Model, response: Response, chosen: np.ndarray) -> Response:
    """A straight line between two inputs cuts across a curved equality. So knots are added, each moved onto it."""
    sag = response.breaches[2 * model.order :][chosen, 1:].max(axis=(0, 2)).reshape(-1, SAMPLES).max(axis=1)
    # The sag falls with the square of the step. An even count keeps each interval's middle a knot.
    parts = 2 * np.ceil(np.sqrt(sag.clip(TOLERANCE / 2) / (TOLERANCE / 2)) / 2).astype(int)
    if sag.max() <= TOLERANCE or parts.sum() > _MAX_KNOTS:
        return response
    knots = response.signal.times
    pieces = (np.linspace(a, b, count, endpoint=False) for a, b, count in zip(knots, knots[1:], parts))
    times, sizes = np.concatenate([*pieces, knots[-1:]]), response.sizes.max(axis=1)
    judge = model.judge([relation for relation, flag in zip(model.constraints.stated, chosen) if flag])
    # Moving the inputs moves the states, which matters only if an equality holds one.
    for _ in range(4 if judge.holding(model.states).any() else 1):
        z = projected(model, judge, sampled_at(response.z, times)[:, :, 0], input_units(model, sizes))
        response = respond(
            model, response.start, Signal(times, z[model.inputs].T), response.parameters, sizes
        )
        if not np.isfinite(response.z).all() or response.breaches.max() <= TOLERANCE:
            break
    return response
