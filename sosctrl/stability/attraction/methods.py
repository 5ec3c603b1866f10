"""For each kind of equilibrium, which functions V are tried and by which method."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from sosctrl.dynamics.equilibria.field import VectorField
from sosctrl.dynamics.equilibria.linearisation import Linearisation, followed, linearised
from sosctrl.problem import statement
from sosctrl.problem.values import Interval, Named
from sosctrl.proofs.attraction.certificates import Attraction, Shell
from sosctrl.stability.attraction.functions.first_guess import flat_start, forced_seed, quadratic_seeds
from sosctrl.stability.attraction.functions.growth import DEFAULT_DEGREE, grown
from sosctrl.stability.attraction.functions.vs_iteration import InnerSet
from sosctrl.stability.attraction.lasalle import by_invariance
from sosctrl.stability.attraction.levels import FINE, ROUGH, Levels
from sosctrl.stability.attraction.moving import MAX_FIT_DEGREE, fitted_rest, shifted, to_own_equilibrium
from sosctrl.stability.attraction.sampling import Failure
from sosctrl.stability.attraction.search import RegionSearch
from sosctrl.stability.attraction.shells import PRECISION, ShellSearch

_INNER_ROOM = 2.0  # on its level: how much larger the inner set may get, for the sake of a larger region
_TUBE_ROOM = 16.0  # the same for a tube, whose size is of no concern so long as runs contract in it
_WHOLE = 0.999  # of the bounds; a region this large is not improved

Linear = Sequence[Linearisation]


def found(search: RegionSearch, linear: Linear, own: sp.Expr | None, degree: int | None) -> Attraction | None:
    """The larger of the regions that grow from the linearisation, and that the law's `own` function proves."""
    field, proofs = search.vector_field, []
    if own is not None and own.free_symbols <= set(field.states):
        formula = statement.expression(own, field.problem.scope, "The law's Lyapunov function")
        if (degree is None or sp.total_degree(formula) <= degree) and (
            proof := Levels(search, formula).direct(FINE)
        ):
            if _is_whole(search, proof):
                return proof
            proofs.append(proof)
    decay = _decay(search, linear)
    if _is_neutral(linear) and (start := flat_start(search, degree or DEFAULT_DEGREE)):
        decay = 0.0
    else:
        seeds = (
            quadratic_seeds(search, [case.jacobian for case in linear])
            if decay > 0 or not _is_neutral(linear)
            else []
        )
        start = _largest(search, [Levels(search, seed).direct(ROUGH) for seed in seeds])
    if start:
        proofs.append(grown(search, start, degree, decay))
    if proofs or not _is_neutral(linear):
        return _largest(search, proofs)
    return next(
        filter(None, (of_candidate(search, linear, seed)[0] for seed in _neutral_seeds(search, linear))), None
    )


def of_candidate(
    search: RegionSearch, linear: Linear, formula: sp.Expr
) -> tuple[Attraction | None, Failure | None]:
    """The proof of the highest level of a given V, and the sampled point that limits it."""
    levels = Levels(search, formula)
    if levels.box is None:
        return None, levels.failure
    weakest = levels.sampled.weakest(levels.box)
    proof = None if weakest or _is_neutral(linear) else levels.direct(FINE)
    if proof is None and not search.clock.late:
        proof = by_invariance(levels)
    if proof is None and weakest and not search.clock.late:
        proof = levels.direct(FINE)  # a stiff system only looks as if V stood still
    if not (proof and proof.conclusion and proof.conclusion.converges_to) and _is_neutral(linear):
        proof = ShellSearch(search, formula).to_inner_set(tiny=True) or proof
    return proof, levels.failure if proof else weakest


def under_disturbances(
    search: RegionSearch, linear: Linear, candidate: sp.Expr | None, degree: int | None
) -> Attraction | None:
    """V is centred where the middle of the disturbances' bounds leads, if that serves, since a meal is one-sided."""
    field = search.vector_field
    middle = [
        *field.nominal[: len(field.problem.uncertain)],
        *(sum(w.bounds) / 2 for w in field.problem.disturbances.values()),
    ]
    if (
        candidate is None
        and middle != field.nominal
        and (rest := followed(field, search.equilibrium, middle))
    ):
        centred = replace(
            search, vector_field=VectorField(field.problem, search.law, middle), equilibrium=rest
        )
        if proof := _to_inner_set(centred, [linearised(centred.vector_field, rest, middle)], None, degree):
            return proof
    return _to_inner_set(search, linear, candidate, degree)


def _to_inner_set(
    search: RegionSearch, linear: Linear, candidate: sp.Expr | None, degree: int | None
) -> Attraction | None:
    """The quadratic region with the least inner set for its size, and what grows from it."""

    def by_shells(formula: sp.Expr, box: Named[Interval] | None = None) -> Shell | None:
        return None if search.clock.late else ShellSearch(search, formula, box=box).to_inner_set()

    def inner_level(proof: Shell) -> float:
        return (proof, *proof.further)[-1].inner

    if candidate is not None:
        return by_shells(candidate)
    seeds = (
        _neutral_seeds(search, linear)
        if _is_neutral(linear)
        else quadratic_seeds(search, [linear[0].jacobian])
    )
    proofs = list(filter(None, map(by_shells, dict.fromkeys([*forced_seed(search, linear[0]), *seeds]))))
    start = min(proofs, key=lambda p: search.volume(p, inner_level(p)) / search.volume(p), default=None)
    if start is None or inner_level(start) * _INNER_ROOM > start.level:
        return start
    inner = InnerSet(start.formula, inner_level(start), _INNER_ROOM * inner_level(start))
    return grown(search, start, degree, _decay(search, linear[:1]), inner, by_shells)


def with_moving_equilibrium(
    search: RegionSearch, linear: Linear, candidate: sp.Expr | None, degree: int | None
) -> Attraction | None:
    """V follows the equilibrium as a polynomial in the parameters, of the lowest degree that serves: 0 if it can."""
    rests, jacobians = (
        np.array([list(case.point.values()) for case in linear], float),
        [c.jacobian for c in linear],
    )
    seeds = quadratic_seeds(search, jacobians) or quadratic_seeds(search, jacobians[:1])
    start, offsets, precision = None, list[sp.Expr](), ROUGH if candidate is None else PRECISION

    def by_shells(formula: sp.Expr, box: Named[Interval] | None = None) -> Shell | None:
        moved = shifted(search, formula, offsets) if candidate is None else formula
        return (
            None if search.clock.late else to_own_equilibrium(search, moved, offsets, rests, precision, box)
        )

    for fit in range(MAX_FIT_DEGREE + 1):
        offsets = fitted_rest(search, fit)
        if start := _largest(
            search, [by_shells(formula) for formula in (seeds if candidate is None else [candidate])]
        ):
            break
    if not isinstance(start, Shell) or candidate is not None:
        return start
    least = max(ShellSearch(search, start.formula, rests).low * 1.1, start.inner / _TUBE_ROOM)
    inner = InnerSet(search.vector_field.at_nominal(start.formula), least, start.inner, tuple(offsets))
    return grown(search, start, degree, _decay(search, linear), inner, by_shells)


def _decay(search: RegionSearch, linear: Linear) -> float:
    """The slowest rate at the equilibrium, per span. Where a slope is infinite, any will do."""
    slowest = min(abs(case.eigenvalue.real) for case in linear)
    return 1.0 if np.isnan(slowest) else search.vector_field.problem.span * slowest


def _neutral_seeds(search: RegionSearch, linear: Linear) -> list[sp.Expr]:
    """The quadratic of a linearisation that is damped a little. For an oscillator it is about the energy."""
    jacobian = linear[0].jacobian
    damping = 1e-3 * (np.abs(np.linalg.eigvals(jacobian)).max() or 1.0)
    return quadratic_seeds(search, [jacobian - damping * np.eye(len(jacobian))], digits=2)[:1]


def _is_neutral(linear: Linear) -> bool:
    return any(case.verdict == "neutral" for case in linear)


def _is_whole(search: RegionSearch, proof: Attraction) -> bool:
    return bool(search.volume(proof) > _WHOLE * np.prod(search.vector_field.high - search.vector_field.low))


def _largest(search: RegionSearch, proofs: Sequence[Attraction | None]) -> Attraction | None:
    held = [proof for proof in proofs if proof]
    return max(held, key=search.volume) if len(held) > 1 else next(iter(held), None)
