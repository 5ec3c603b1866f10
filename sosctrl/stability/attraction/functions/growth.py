"""Growing a proved region of attraction, through rounds of the V-s iteration at rising degrees."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp

from sosctrl.algebra.chebyshev import Series
from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Polynomial, degree_of, rational
from sosctrl.problem.values import Interval, Named
from sosctrl.proofs.attraction.certificates import Attraction
from sosctrl.proofs.attraction.local_loop import LocalLoop
from sosctrl.proofs.attraction.weighted import WeightedCentre
from sosctrl.sos.hierarchy import Hierarchy
from sosctrl.stability.attraction.certifying import MAX_ROWS, proved
from sosctrl.stability.attraction.functions.flat import centres_of
from sosctrl.stability.attraction.functions.vs_iteration import InnerSet, VsIteration
from sosctrl.stability.attraction.search import ROOM, RegionSearch

DEFAULT_DEGREE = 8  # in the plane it comes within about 1% of the true area
# Lower, since disturbances add variables to the programs, and parameters add them to V.
_DISTURBED_DEGREE, _MOVING_DEGREE = 6, 4
_POINTS = 2**14  # their error in the volume is below _STEP_GAIN
_ROUNDS = 40  # at one degree; by then a region that still creeps gains more from the next
_STEP_GAIN = 1.003  # a round that adds less to the volume does not count as progress
_BRISK_GAIN = 1.1  # once a round adds less, one at the next degree adds more for its time
_DEGREE_GAIN = 1.02  # nor is a further degree tried after one that added less
_CRAMPED = 0.85  # a region that reaches this far towards a face of its local domain gets a larger one
# From bold to careful: the level of the old V whose set must be kept, and the width in V of the edge that is pushed.
_CAUTION = ((0.6, 0.1), (0.95, 0.05))
_SHARES = (
    1.0,
    0.75,
    0.5,
    0.25,
)  # of a round's step, which may overshoot since it follows the volume's derivative
_RETREATS = (1.0, 0.998, 0.98, 0.9)  # the levels to try for the proof, since the rounds are not checked
_DEGREES_IN_HAND = 20  # with time for this many more degrees like the last, the proof can wait for a better V
_ROUNDS_IN_HAND = 3  # a further round needs the time of this many: its own, and that of the proof after it


@dataclass(frozen=True)
class _Degree:
    degree: int
    rows: int  # at least, in the program of one regime


@dataclass(frozen=True)
class _Region:
    """{V <= 1}, with sample points that measure it."""

    local: LocalLoop
    weighted: WeightedCentre | None
    value: Polynomial
    points: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(
        cls, search: RegionSearch, local: LocalLoop, formula: sp.Expr, like: WeightedCentre | None
    ) -> "_Region":
        """With a gauge of the same order as `like`, in this local domain."""
        samples = search.samples(local.box, formula, _POINTS)
        weighted = like and next(centres_of(search, local, [max(like.orders.values())]))
        return cls(local, weighted, local.relaxation.polynomial(formula), samples.points, samples.weights)

    @cached_property
    def z(self) -> np.ndarray:
        z, states = np.zeros((len(self.weights), self.local.ring.ngens)), self.local.states
        z[:, states] = self.local.relaxation.to_unit(self.points.T, states)
        return z

    @cached_property
    def values(self) -> np.ndarray:
        return Series.of(self.value)(self.z)

    @property
    def volume(self) -> float:
        return self.volume_below(1)

    def volume_below(self, level: float) -> float:
        return float(self.weights[self.values <= level].sum())

    def towards(self, value: Polynomial) -> "_Region":
        """The largest region on the way to another V. What holds for two with one multiplier holds between them."""
        whole = replace(self, value=value)
        change = whole.values - self.values
        share = max(_SHARES, key=lambda share: self.weights[self.values + share * change <= 1].sum())
        return (
            whole
            if share == 1
            else replace(self, value=self.value + (value - self.value) * rational(exact(share)))
        )

    def formula(self, search: RegionSearch) -> sp.Expr:
        """Under a weighted gauge, terms of dV/dt must cancel exactly, so V is not rounded."""
        return search.formula(self.local, self.value, exactly=self.weighted is not None)

    def edge(self, width: float) -> tuple[np.ndarray, np.ndarray]:
        """The points near V = 1, weighted as they count in the volume's derivative."""
        distance = ((self.values - 1) / width) ** 2
        near = distance < distance.min() + 9
        return self.z[near], self.weights[near] * np.exp(distance.min() - distance[near])


def grown(
    search: RegionSearch,
    start: Attraction,
    degree: int | None,
    decay: float,
    inner: InnerSet | None = None,
    by_shells: Callable[[sp.Expr, Named[Interval]], Attraction | None] | None = None,
) -> Attraction:
    """The largest region that is proved on the way to the degree, or without one for as long as degrees pay.

    If runs only reach an `inner` set, `by_shells` proves each V in its local domain.
    """
    top = degree or (
        DEFAULT_DEGREE if inner is None else _MOVING_DEGREE if inner.offsets else _DISTURBED_DEGREE
    )
    region = _Region.of(search, start.local, _with_level_one(search, start), start.weighted)
    best, proved_volume, unproved = start, region.volume, list[_Region]()

    def prove_the_best() -> None:
        nonlocal best, proved_volume
        while unproved and (last := unproved.pop()).volume > proved_volume:
            if by_shells is None:
                proof = _proved(search, last, proved_volume)
            else:
                proof = by_shells(last.formula(search), last.local.box)
            if proof and (volume := last.volume_below(proof.level)) > proved_volume:
                best, proved_volume = proof, volume
                search.keep(proof)

    first = degree_of(region.value) + degree_of(region.value) % 2
    orders = (_Degree(d, math.comb(d + 2 + len(search.equilibrium), d + 2)) for d in range(first, top + 1, 2))
    hierarchy = Hierarchy(order for order in orders if order.degree == 2 or order.rows <= MAX_ROWS)
    # The rounds mind the clock themselves, since even a few at the next degree may pay.
    while hierarchy.next and not (region.values <= 1).all() and not search.clock.late:
        began, before = time.monotonic(), region.volume
        with hierarchy.step() as order:
            region = _at_degree(search, region, order.degree, order.degree + 2 > top, decay, inner)
        if region.volume > before:
            unproved.append(region)
        if order.degree > first + 2 and region.volume < _DEGREE_GAIN * before and degree is None:
            break
        if search.clock.left < _DEGREES_IN_HAND * (time.monotonic() - began):
            prove_the_best()
    prove_the_best()
    return best


def _at_degree(
    search: RegionSearch, region: _Region, degree: int, is_last: bool, decay: float, inner: InnerSet | None
) -> _Region:
    """Rounds at one degree, ever more careful, until none gains or the next degree would gain more."""
    best, clock, before = region, search.clock, region.volume
    programs = VsIteration(region.local, degree, decay, region.weighted, inner)
    multipliers, caution, seconds = None, 0, 0.0
    for _ in range(_ROUNDS):
        if caution == len(_CAUTION) or not programs.affords(degree) or (region.values <= 1).all():
            break
        if not clock.allows(_ROUNDS_IN_HAND * seconds):
            break
        began = time.monotonic()
        search.progress(f"degree {degree}: a volume of {region.volume:.4g}")
        if (roomier := _with_room(search, region, inner)) is not region:
            region, multipliers = roomier, None
            programs = VsIteration(region.local, degree, decay, region.weighted, inner)
        if not (multipliers := multipliers or programs.multipliers(region.value, clock.deadline)):
            break
        kept, width = _CAUTION[caution]
        value = programs.improved(
            region.value, multipliers, region.edge(width), kept, clock.deadline, boldly=not caution
        )
        after = region if value is None or clock.late else region.towards(value)
        gain, seconds = after.volume / region.volume, time.monotonic() - began
        caution = caution + 1 if gain < _STEP_GAIN else max(caution - (gain > _BRISK_GAIN), 0)
        if gain > 1:
            best = region = after
            multipliers = None
        has_paid = region.volume > _DEGREE_GAIN * before
        if has_paid and 1 < gain < _BRISK_GAIN and not is_last and programs.affords(degree + 2):
            break
    return best


def _with_level_one(search: RegionSearch, proof: Attraction) -> sp.Expr:
    return search.vector_field.at_nominal(proof.formula) / sp.Rational(exact(proof.level))


def _with_room(search: RegionSearch, region: _Region, inner: InnerSet | None) -> _Region:
    """The region in a new local domain, if it presses against a face of its own that is not a bound."""
    field, (low, high) = search.vector_field, np.array(list(region.local.box.values())).T
    below, above = search.extents(region.points[:, region.values <= 1])
    if inner and inner.offsets:
        moves = np.array([field.function(inner.offsets)(search.centre, case) for case in field.cases])
        below, above = below - moves.min(axis=0), above + moves.max(axis=0)
    cramped = ((low > field.low) & (below > _CRAMPED * (search.centre - low))) | (
        (high < field.high) & (above > _CRAMPED * (high - search.centre))
    )
    if not cramped.any():
        return region
    local = search.local_loop(search.box(ROOM * below, ROOM * above))
    return _Region.of(search, local, region.formula(search), region.weighted)


def _proved(search: RegionSearch, region: _Region, to_beat: float) -> Attraction | None:
    formula = region.formula(search)
    levels = [level for level in _RETREATS if region.volume_below(level) > to_beat]
    proofs = (proved(Attraction(region.local, formula, level, (), region.weighted)) for level in levels)
    return next(filter(None, proofs), None)
