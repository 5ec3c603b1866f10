"""Vector barrier certificates with linear components (Bellman 1962; Sogokon, Ghorbal, Tan and Platzer 2018).

Theorem. Take B₀, ..., B_{n-1}, steps h_k > 0, and B_n = 0. Let each B_k <= 0 at the starts, and let either

    h_k·dB_k/dt <= B_{k+1} - B_k in every motion, and no sample raise B_k; or, `by_samples`, with h_k >= period,
    dB_k/dt <= 0 in every motion, and each sample raise B_k by at most (B_{k+1} - B_k)·period/h_k.

Let the start fail by at most δ₀, the motions by δ₁/h_k, and the samples by δ₂/N_k, where N_k = 1 + h_k/period. If
B_{k+1} <= ε with ε >= 0, then B_k - ε decays but for these, so B_k <= ε + δ₀ + δ₁ + δ₂ for as long as a run stays in
the box. So B₀ is at most the sum of all those terms, and it serves as the barrier of a goal.

Each B_k is affine in the states, and cubic in the clock of a sampled law. On a polyhedral relaxation every
inequality is then affine on a polytope, and constant multipliers prove it (Farkas). In the clock it is checked at its
four Bernstein coefficients. Premises: those of `barrier.py`.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from sosctrl.algebra.integer_matrices import exactly, times
from sosctrl.algebra.numbers import exact, frozen
from sosctrl.algebra.polynomials import Polynomial, Range, fraction, pinned
from sosctrl.proofs.barriers.barrier import Goal
from sosctrl.proofs.barriers.flow import Flow
from sosctrl.proofs.inequality import Inequality
from sosctrl.relaxation import TIME

_CLOCK_DEGREE = 3  # a quadratic cannot follow the decay of a fast state over one period
MAX_COMPONENTS = 4_096  # so that no file can make the check run for ever

Row = tuple[Fraction, ...]  # an affine polynomial: the coefficient of each z, and then the constant


@dataclass(frozen=True)
class AffineInequality:
    """offset + c·linear >= 0 in the `box`, wherever the `relations` are >= 0. B is c·own, for coefficients c."""

    kind: str
    box: tuple[Range, ...]
    relations: tuple[Row, ...]
    offset: Row
    linear: tuple[Row, ...]
    own: tuple[Row, ...]

    def failures(self, residuals: np.ndarray) -> list[Fraction]:
        """For each row, the most by which that affine polynomial is negative in the box."""
        low, high = exactly([*self.box, (1, 1)]).T
        least = np.minimum(residuals * low, residuals * high).sum(axis=1)
        return [max(-fraction(value), Fraction(0)) for value in least]


@dataclass(frozen=True, eq=False)
class VectorBarrier:
    """The `steps` in spans, a row of `coefficients` for each component, and the offset γ.

    For each of the `affine_inequalities`, `multipliers` has a row for each component; for a goal, only for the first.
    """

    steps: np.ndarray
    coefficients: np.ndarray
    offset: float
    multipliers: tuple[np.ndarray, ...]
    by_samples: bool = False

    def excess(self, goal: Goal) -> Fraction | None:
        """By how much the goal's inequality can fail along a run, from the exact residuals. None if without limit."""
        inequalities = affine_inequalities(goal)
        if len(inequalities) != len(self.multipliers):
            raise ValueError(
                f"its certificate proves {len(self.multipliers)} inequalities where {len(inequalities)} are needed"
            )
        worst: dict[str, list[Fraction]] = {}
        for inequality, multipliers in zip(inequalities, self.multipliers):
            failures = inequality.failures(self._residuals(goal, inequality, multipliers))
            worst[inequality.kind] = list(map(max, failures, worst.get(inequality.kind, failures)))
        if "start" not in worst:
            return None
        return sum(itertools.chain(*worst.values()), Fraction(0))

    def _residuals(self, goal: Goal, inequality: AffineInequality, multipliers: np.ndarray) -> np.ndarray:
        """For each component, the left side less the multiples of the relations, in the units of δ₀, δ₁ and δ₂."""
        count = 1 if inequality.kind == "goal" else len(self.steps)
        shape = (len(self.steps), len(inequality.linear)), (count, len(inequality.relations))
        if (self.coefficients.shape, multipliers.shape) != shape:
            raise ValueError("a vector barrier does not fit its inequalities")
        weights, couplings = weights_of(goal.flow, inequality.kind, self.steps, by_samples=self.by_samples)
        offset, linear, own, relations = (
            exactly(rows).reshape(-1, len(inequality.offset))
            for rows in (inequality.offset, inequality.linear, inequality.own, inequality.relations)
        )
        components = self._components[: count + 1]
        residuals = (
            offset
            + weights[:count, None] * times(components[:-1], linear)
            - times(exactly(multipliers), relations)
        )
        if couplings.any():
            residuals += couplings[:, None] * times(np.diff(components, axis=0), own)
        if inequality.kind == "goal" and goal.bounded is not None:
            residuals[:, -1] += exactly([self.offset])
        return residuals

    @cached_property
    def _components(self) -> np.ndarray:
        """With B_n = 0."""
        return exactly(np.vstack([self.coefficients, 0 * self.coefficients[0]]))

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `from_dict` reads."""
        return {
            "steps": self.steps.tolist(),
            "components": self.coefficients.tolist(),
            "offset": self.offset,
            "by_samples": self.by_samples,
            "multipliers": [each.tolist() for each in self.multipliers],
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "VectorBarrier":
        """Undo `to_dict`."""
        multipliers = tuple(map(frozen, data["multipliers"]))
        return cls(
            frozen(data["steps"]),
            frozen(data["components"]),
            float(data["offset"]),
            multipliers,
            bool(data["by_samples"]),
        )

    def __post_init__(self) -> None:
        arrays = (self.steps, self.coefficients, *self.multipliers)
        if not (math.isfinite(self.offset) and all(np.isfinite(array).all() for array in arrays)):
            raise ValueError("a vector barrier holds a number that is not finite")
        if self.steps.ndim != 1 or not 0 < len(self.steps) <= MAX_COMPONENTS or self.steps.min() <= 0:
            raise ValueError("the steps of a vector barrier are out of range")
        if any((each < 0).any() for each in self.multipliers):
            raise ValueError("a multiplier of a vector barrier is negative")


def weights_of(
    flow: Flow, kind: str, steps: np.ndarray, *, by_samples: bool
) -> tuple[np.ndarray, np.ndarray]:
    """For each component, what multiplies an inequality of this kind, and what multiplies B_{k+1} - B_k in it."""
    lengths, period = exactly(steps), flow.premises.system.period
    periods = lengths * exactly([exact(flow.premises.problem.span) / exact(period) if period else 0])
    if by_samples and min(periods) < 1:
        raise ValueError("a step of its vector barrier is shorter than the period")
    weights = {"flow": lengths, "sample": 1 + periods}.get(kind, lengths**0)
    if kind == "sample" and by_samples:
        return weights, weights / periods
    return weights, lengths**0 * (kind == "flow" and not by_samples)


def affine_inequalities(goal: Goal) -> list[AffineInequality]:
    """All that a component must meet, without repeats. Saved multipliers are in this order."""
    basis = _basis(goal.flow, goal.variables)
    at_goal = (
        each
        for inequality in goal.at_goal(_CLOCK_DEGREE)
        for each in _affine(inequality, basis, goal.flow.clock)
    )
    return [*_along_runs(goal.flow, goal.variables), *dict.fromkeys(at_goal)]


@lru_cache(maxsize=8)
def _along_runs(flow: Flow, variables: frozenset[int]) -> list[AffineInequality]:
    """These are the same for every goal in the same variables."""
    goal, basis = Goal(flow, among=variables), _basis(flow, variables)
    inequalities = goal.along_runs(0.0, _CLOCK_DEGREE, at_ends=False)
    return list(
        dict.fromkeys(each for inequality in inequalities for each in _affine(inequality, basis, flow.clock))
    )


def _basis(flow: Flow, variables: frozenset[int]) -> list[Polynomial]:
    """What each coefficient multiplies: a state or 1, and with a clock also one of Bernstein's cubics."""
    ring, phases = flow.ring, [flow.ring.one]
    states = sorted(variables - {TIME, flow.clock, *flow.relaxation.inputs})
    if flow.clock is not None:
        share = (ring.gens[flow.clock] + 1) / 2
        phases = [
            math.comb(_CLOCK_DEGREE, k) * share**k * (1 - share) ** (_CLOCK_DEGREE - k)
            for k in range(_CLOCK_DEGREE + 1)
        ]
    return [phase * z for phase in phases for z in (*(ring.gens[i] for i in states), ring.one)]


def _affine(
    inequality: Inequality, basis: Sequence[Polynomial], clock: int | None
) -> Iterator[AffineInequality]:
    """One for each Bernstein coefficient in the clock, unless the domain fixes that."""
    domain = inequality.domain
    relations = tuple(_rows(g, None)[0] for g in (*domain.cuts, *(-h for h in domain.equalities)))
    linear = map(replace(inequality, offset=domain.ring.zero).polynomial, basis)
    polynomials = (pinned(each, domain.pins) for each in (inequality.offset, *linear, *basis))
    for rows in zip(*(_rows(each, None if clock in domain.pins else clock) for each in polynomials)):
        parts = rows[1 : 1 + len(basis)], rows[1 + len(basis) :]
        yield AffineInequality(inequality.kind, domain.box, relations, rows[0], *parts)


def _rows(polynomial: Polynomial, clock: int | None) -> list[Row]:
    """Affine polynomials, of which this is a weighted mean at each phase of the clock; without a clock, itself."""
    rows = [
        [Fraction(0)] * (polynomial.ring.ngens + 1) for _ in range(1 if clock is None else _CLOCK_DEGREE + 1)
    ]
    for powers, coefficient in polynomial.items():
        held = [index for index, power in enumerate(powers) if index != clock for _ in range(power)]
        of_clock = 0 if clock is None else powers[clock]
        if len(held) > 1 or of_clock > _CLOCK_DEGREE:
            raise ValueError("a vector barrier needs a polyhedral relaxation")
        for row, weight in zip(rows, _bernstein(of_clock)):
            row[held[0] if held else -1] += weight * fraction(coefficient)
    return list(map(tuple, rows))


@cache
def _bernstein(power: int) -> list[Fraction]:
    """The coefficients of z^power on [-1, 1]. Each is a mean of products of the interval's ends (Ramshaw's blossom)."""
    ends = ([1] * k + [-1] * (_CLOCK_DEGREE - k) for k in range(_CLOCK_DEGREE + 1))
    count = math.comb(_CLOCK_DEGREE, power)
    return [Fraction(sum(map(math.prod, itertools.combinations(each, power))), count) for each in ends]
