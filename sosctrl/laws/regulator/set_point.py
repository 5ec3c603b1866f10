"""The equilibrium that holds a set point, or the reason that there is none within the bounds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
import sympy as sp
from scipy import optimize

from sosctrl.algebra.numbers import exact
from sosctrl.dynamics.equilibria.roots import roots
from sosctrl.laws.regulator.candidates.gains import lqr_law
from sosctrl.laws.regulator.plant import Plant
from sosctrl.laws.regulator.weights import with_default_weights
from sosctrl.problem.syntax.text import excerpt, point_text, replaced, with_unit
from sosctrl.problem.values import Interval, Named
from sosctrl.proofs.regulator.specification import Specification

Point = dict[sp.Symbol, Fraction]
_WIDER = (3, 1000)  # how many widths beyond each bound to look, to say what the set point would need
_SAME_RANK = 1e-7  # singular values below this are the error of the differences
_NOISE = 1e-15  # of a range
_MOST_TRIED = 8  # more equilibria than this are taken to be members of a family
_DIGITS = 6  # of a range, to which a family's member is rounded


class NoRegulator(Exception):
    """The set point cannot be held, or no law was found to hold it. The text says why."""


def at_equilibrium(task: Specification) -> tuple[Specification, list[Named[Fraction]]]:
    """The task with its best equilibrium and with default weights, and the other equilibria."""
    best, *others = equilibria_of(task)
    return _completed(task, best), others


def _completed(task: Specification, equilibrium: Named[Fraction]) -> Specification:
    resting = replace(task, equilibrium=equilibrium)
    return replace(resting, weights=with_default_weights(resting))


def equilibria_of(task: Specification) -> list[Named[Fraction]]:
    """Every state and input at rest, exact where they are rational. A family's best member comes alone.

    The best comes first: one that a law can stabilise, then one off the bounds, then the one with the least input.
    """
    problem, symbols = task.nominal, task.nominal.symbols
    held = {symbols[name]: exact(value) for name, value in task.at.items() if name in problem.states}
    outputs = [task.deviation(name) for name in task.at if name not in problem.states]
    residuals = [*problem.dynamics.values(), *outputs]
    # A pure integrator can rest anywhere, so it rests where it starts.
    felt = sp.Tuple(*residuals, *problem.constraints).free_symbols
    held = {
        symbols[x]: (exact(ends[0]) + exact(ends[1])) / 2
        for x, ends in task.region.items()
        if symbols[x] not in felt
    } | held
    known = held | {symbols[name]: exact(value) for name, value in problem.constants.items()}
    rates = [_at(residual, known) for residual in residuals]
    boxes = {
        symbols[x]: ends for x, ends in {**problem.bounds, **problem.inputs}.items() if symbols[x] not in held
    }
    found = [root.point if root.exact else _tidied(root.point, boxes) for root in roots(rates, boxes)]
    if not found:
        raise NoRegulator(_beyond_bounds(task, rates, boxes))
    allowed = [point for point in found if _broken(task, known | point) is None]
    if not allowed:
        raise NoRegulator(
            f"The equilibrium at {point_text(task.at, problem.units)} breaks the constraint "
            f"{_broken(task, known | found[0])}. Move the set point, or relax the constraint."
        )
    effort = _at(_effort(task), held)

    def named(point: Point) -> Named[Fraction]:
        return Named((name, (held | point)[symbols[name]]) for name in (*problem.states, *problem.inputs))

    def preference(point: Point) -> tuple[bool, bool, float]:
        on_bounds = {x.name for x, value in point.items() if float(value) in boxes[x]}
        return bool(on_bounds & set(problem.inputs)), bool(on_bounds), float(_at(effort, point))

    def can_be_stabilised(point: Point) -> bool:
        return lqr_law(Plant(_completed(task, named(point)))) is not None

    allowed.sort(key=preference)
    best = next(filter(can_be_stabilised, allowed[:_MOST_TRIED]), None)
    if best is None:
        # In a family, the first member that can be stabilised lies at the edge of those, where runs barely converge.
        usable = list(filter(can_be_stabilised, allowed[_MOST_TRIED:]))
        best = usable[len(usable) // 2] if usable else allowed[0]
    least = _least_of_a_family(rates, boxes, effort, best)
    if least and _broken(task, known | least) is None and can_be_stabilised(least):
        return [named(least)]
    return [named(point) for point in (best, *(other for other in allowed if other is not best))]


def _at(expression: sp.Expr, values: Mapping[sp.Symbol, Fraction]) -> sp.Expr:
    return replaced(expression, {symbol: sp.Rational(value) for symbol, value in values.items()})


def _tidied(point: Point, boxes: Mapping[sp.Symbol, Interval]) -> Point:
    """Without the noise of rounding, such as the sine of a float near π."""
    return {x: value if abs(value) > _NOISE * np.ptp(boxes[x]) else Fraction(0) for x, value in point.items()}


def _broken(task: Specification, point: Point) -> str | None:
    for relation in task.bare.constraints:
        if float(_at(relation.gts - relation.lts, point)) < 0:
            return excerpt(relation)
    return None


def _effort(task: Specification) -> sp.Expr:
    """The weighted size of the inputs, at most 1. The states' distance from the region only breaks ties."""
    problem = task.problem
    weights = {u: task.weights.get(u, (2 / (high - low)) ** 2) for u, (low, high) in problem.inputs.items()}
    inputs = sp.Add(*(weights[u] * problem.symbols[u] ** 2 for u in problem.inputs))
    most = sum(weights[u] * max(low**2, high**2) for u, (low, high) in problem.inputs.items())
    states = [
        ((problem.symbols[x] - sum(task.region[x]) / 2) / (high - low)) ** 2
        for x, (low, high) in problem.bounds.items()
        if x not in task.at
    ]
    return inputs / most + 1e-9 * sp.Add(*states)


def _least_of_a_family(
    rates: Sequence[sp.Expr], boxes: Mapping[sp.Symbol, Interval], effort: sp.Expr, member: Point
) -> Point | None:
    """Where equilibria form a family, as with spare inputs: the least effort, at short decimals."""
    unknowns, (low, high) = list(boxes), np.array(list(boxes.values())).T
    residuals, cost = (sp.lambdify([unknowns], f, "numpy", dummify=True) for f in (list(rates), effort))

    def values(share: np.ndarray) -> np.ndarray:
        return np.array(residuals(low + share * (high - low)), dtype=float)

    start = (np.array([float(member[x]) for x in unknowns]) - low) / (high - low)
    slopes = np.atleast_2d(optimize.approx_fprime(start, values, np.where(start < 0.5, 1e-7, -1e-7)))
    sizes = np.abs(slopes).sum(axis=1) + 1e-300
    slopes = np.nan_to_num(slopes / sizes[:, None])
    rank = np.linalg.matrix_rank(slopes, _SAME_RANK)
    if rank == len(unknowns):
        return None
    independent = np.linalg.svd(slopes)[0][:, :rank].T / sizes
    share = optimize.minimize(
        lambda share: cost(low + share * (high - low)),
        start,
        method="SLSQP",
        jac="3-point",
        bounds=[(0, 1)] * len(unknowns),
        constraints=[{"type": "eq", "fun": lambda share: independent @ values(share)}] if rank else [],
        options={"ftol": 1e-16},
    ).x
    near = dict(zip(unknowns, low + share * (high - low)))
    pinned: Point = {}
    # Those nearest a bound are pinned first, so that rounding cannot push them out.
    for index in np.argsort(-np.abs(share - 0.5)):
        others = [k for k, x in enumerate(unknowns) if k != index and x not in pinned]
        if (np.linalg.matrix_rank(slopes[:, others], _SAME_RANK) if others else 0) == rank:
            places = _DIGITS - int(np.ceil(np.log10(high[index] - low[index])))
            pinned[unknowns[index]] = exact(
                np.clip(round(near[unknowns[index]], places), low[index], high[index])
            )
    rest = {x: ends for x, ends in boxes.items() if x not in pinned}
    if not rest:
        return pinned
    found = roots([_at(rate, pinned) for rate in rates], rest, {x: near[x] for x in rest})
    return pinned | found[0].point if found else None


def _beyond_bounds(task: Specification, rates: Sequence[sp.Expr], boxes: Mapping[sp.Symbol, Interval]) -> str:
    """What the set point would need, found with the bounds relaxed."""
    problem, wanted = task.problem, point_text(task.at, task.problem.units)

    def excess(symbol: sp.Symbol, value: Fraction) -> float:
        low, high = boxes[symbol]
        return max(low - float(value), float(value) - high, 0.0) / (high - low)

    for widths in _WIDER:
        wide = {
            x: (low - widths * (high - low), high + widths * (high - low)) for x, (low, high) in boxes.items()
        }
        found = [root.point for root in roots(rates, wide, {x: sum(ends) / 2 for x, ends in boxes.items()})]
        if not found:
            continue
        nearest = min(found, key=lambda point: sum(excess(x, value) for x, value in point.items()))
        outside = [x for x in reversed(nearest) if excess(x, nearest[x])]
        needs = [
            f"{x.name} = {with_unit(float(nearest[x]), problem.units.get(x.name, ''), 4)}, "
            f"outside its bounds [{boxes[x][0]:g}, {boxes[x][1]:g}]"
            for x in outside
        ]
        if needs:
            whose = "input's " if any(x.name in problem.inputs for x in outside) else ""
            return (
                f"The {whose}bounds cannot hold {wanted}: that needs {', and '.join(needs)}. "
                "Move the set point, or widen the bounds."
            )
    advice = (
        "Name fewer states in the set point." if len(task.at) > len(problem.inputs) else "Move the set point."
    )
    return f"No equilibrium was found at {wanted}: no constant input stops every state there. {advice}"
