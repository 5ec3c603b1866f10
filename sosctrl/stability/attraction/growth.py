"""Growing a proved region of attraction, through rounds of alternation at rising degrees."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from sosctrl.algebra.chebyshev import vandermonde
from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Polynomial
from sosctrl.proofs.attraction import Attraction, Surroundings
from sosctrl.sos.terms import Terms
from sosctrl.stability.attraction.neighbourhood import MAX_ROWS, ROOM, Site, attraction_at
from sosctrl.stability.attraction.vs_iteration import Alternation

_POINTS = 2**14
_ROUNDS = 40
_STEP_GAIN = 1.003  # a round that adds less to the volume does not count as progress
_DEGREE_GAIN = 1.02  # nor is a further degree tried after one that added less
_CRAMPED = 0.85  # a region that reaches this far towards a face of its window gets a larger one
# From bold to careful: the level of the old V whose set must be kept, and the width in V of the edge that is pushed.
_CAUTION = ((0.6, 0.1), (0.9, 0.05), (0.98, 0.03))
_RETREATS = (1.0, 0.998, 0.98, 0.9)  # the levels to try for the proof, since the rounds are not checked


@dataclass(frozen=True)
class _Region:
    """{V <= 1}, with a cloud of points that measures it."""

    place: Surroundings
    value: Polynomial
    points: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, site: Site, place: Surroundings, formula: sp.Expr) -> "_Region":
        cloud = site.cloud(place.window, formula, _POINTS)
        return cls(place, place.relaxation.polynomial(formula), cloud.points, cloud.weights)

    def with_value(self, value: Polynomial) -> "_Region":
        return _Region(self.place, value, self.points, self.weights)

    @property
    def z(self) -> np.ndarray:
        z, states = np.zeros((len(self.weights), self.place.ring.ngens)), self.place.states
        z[:, states] = self.place.relaxation.to_unit(self.points.T, states)
        return z

    @cached_property
    def values(self) -> np.ndarray:
        terms = Terms.of(self.value)
        return vandermonde(self.z, terms.exponents) @ terms.weights

    @property
    def volume(self) -> float:
        return float(self.weights[self.values <= 1].sum())

    def edge(self, width: float) -> tuple[np.ndarray, np.ndarray]:
        """The points near V = 1, weighted as they count in the volume's derivative."""
        distance = ((self.values - 1) / width) ** 2
        near = distance < distance.min() + 9
        return self.z[near], self.weights[near] * np.exp(distance.min() - distance[near])


def grown(
    site: Site, start: Attraction, degrees: Sequence[int], decay: float, *, thorough: bool
) -> Attraction:
    """The largest region that is proved on the way from `start`. Unless `thorough`, only while degrees pay."""
    best, formula = start, start.formula / sp.Rational(exact(start.level))
    region = _Region.of(site, start.place, formula)
    for degree in degrees:
        if site.late or (region.values <= 1).all():
            break
        larger = _at_degree(site, region, degree, decay)
        before = larger.with_value(larger.place.relaxation.polynomial(formula)).volume
        if proof := _proved(site, larger, before):
            best, formula = proof, proof.formula / sp.Rational(exact(proof.level))
            region = _Region.of(site, proof.place, formula)
        if degree > degrees[0] + 2 and larger.volume < _DEGREE_GAIN * before and not thorough:
            break
    return best


def _at_degree(site: Site, region: _Region, degree: int, decay: float) -> _Region:
    """Rounds at one degree, ever more careful, until none gains."""
    if degree > 2 and math.comb(degree + 2 + len(site.equilibrium), degree + 2) > MAX_ROWS:
        return region
    best = region
    programs = Alternation(region.place, degree, decay)
    multipliers = None
    caution = 0
    for _ in range(_ROUNDS):
        if site.late or caution == len(_CAUTION) or not programs.is_affordable or (region.values <= 1).all():
            break
        site.progress(f"degree {degree}: a volume of {region.volume:.4g}")
        if (roomier := _with_room(site, region)) is not region:
            region = roomier
            programs = Alternation(roomier.place, degree, decay)
            multipliers = None
        if not (multipliers := multipliers or programs.multipliers(region.value, site.deadline)):
            break
        kept, width = _CAUTION[caution]
        value = programs.improved(region.value, multipliers, region.edge(width), kept, site.deadline)
        after = region if value is None or site.late else region.with_value(value)
        caution += after.volume < _STEP_GAIN * region.volume
        if after.volume > region.volume:
            best = region = after
            multipliers = None
    return best


def _with_room(site: Site, region: _Region) -> _Region:
    """The region in a new window, if it presses against a face of its own that is not a bound."""
    field, (low, high) = site.field, np.array(list(region.place.window.values())).T
    below, above = site.extents(region.points[:, region.values <= 1])
    cramped = ((low > field.low) & (below > _CRAMPED * (site.centre - low))) | (
        (high < field.high) & (above > _CRAMPED * (high - site.centre))
    )
    if not cramped.any():
        return region
    place = site.surroundings(site.window(ROOM * below, ROOM * above))
    return _Region.of(site, place, site.formula(region.place, region.value))


def _proved(site: Site, region: _Region, to_beat: float) -> Attraction | None:
    formula = site.formula(region.place, region.value)
    levels = [level for level in _RETREATS if region.weights[region.values <= level].sum() > to_beat]
    proofs = (attraction_at(region.place, formula, level) for level in levels)
    return next((proof for proof in proofs if proof), None)
