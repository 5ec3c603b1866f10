"""What the searches for a region of attraction share: the equilibrium, local domains around it, and the clock."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
import sympy as sp

from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Polynomial, fraction, rational
from sosctrl.clock import Clock
from sosctrl.dynamics.equilibria.field import VectorField
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.problem.values import Interval, Named
from sosctrl.proofs.attraction.certificates import Attraction
from sosctrl.proofs.attraction.local_loop import LocalLoop
from sosctrl.proofs.closed_loop import closing, formulas_of
from sosctrl.relaxation.choice import relaxations
from sosctrl.stability.attraction.volume import SamplePoints, spread
from sosctrl.stability.rounding import outward

ROOM = 1.6  # how much further than its region a local domain reaches, so that the region can grow in it
_NEAR = 0.75  # of the way to a bound; going the rest saves a chart, and costs little precision
DIGITS = 8  # of a coefficient of V. It is rounded before it is proved, so that it can be printed as it is.
_NOISE = 1e-6  # a term that is below this throughout the domain is the solver's rounding, beside a level of 1
_REFINEMENTS = 3  # of the enclosures; each raises the degree of every program
_LARGE = 0.02  # of its box; even points measure such a set better than rays do
_VOLUME_POINTS = 2**17  # for about three digits
_BATCH = 2**12  # points at which V's terms all fit in the processor's cache


@dataclass(frozen=True)
class RegionSearch:
    """An equilibrium to prove a region for, and the means of the search."""

    vector_field: VectorField
    law: FeedbackLaw | None
    equilibrium: Named[Fraction]
    clock: Clock
    progress: Callable[[str], None]
    proofs: dict[sp.Expr, Attraction] = field(default_factory=dict)  # the best so far, for each V

    @property
    def centre(self) -> np.ndarray:
        return np.array(list(self.equilibrium.values()), dtype=float)

    @property
    def deviations(self) -> list[sp.Expr]:
        """Each state less its value at the equilibrium."""
        return [x - sp.Rational(c) for x, c in zip(self.vector_field.states, self.equilibrium.values())]

    def keep(self, proof: Attraction) -> None:
        """Note a proof, which may be the answer if the search is interrupted."""
        self.proofs[proof.formula] = proof

    def box(self, below: np.ndarray, above: np.ndarray) -> Named[Interval]:
        """A local domain that reaches this far to each side. A face near its bound goes all the way."""
        field, centre = self.vector_field, self.centre
        low = np.where(below > _NEAR * (centre - field.low), field.low, centre - below)
        high = np.where(above > _NEAR * (field.high - centre), field.high, centre + above)
        bounds = field.problem.bounds
        return Named((x, outward(ends, bounds[x])) for x, *ends in zip(bounds, low, high))

    def extents(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far the points reach below and above the equilibrium. Neither side is made much the shorter."""
        offsets = points - self.centre[:, None]
        below, above = (-offsets).max(axis=1, initial=0.0), offsets.max(axis=1, initial=0.0)
        return np.maximum(below, above / 10), np.maximum(above, below / 10)

    def local_loop(self, box: Named[Interval], covering: Sequence[sp.Expr] = ()) -> LocalLoop:
        """The closed loop on a box, with enclosures fine enough to be exact at the equilibrium, if they can be."""
        problem = self.vector_field.problem
        covered = (*formulas_of(self.law), *covering)
        best = relaxations(problem, covering=covered, bounds=box, centre=self.equilibrium, affine=True)[0]
        local = LocalLoop(closing(best, self.law), self.equilibrium, box)
        for _ in range(_REFINEMENTS):
            if not _errs_at_rest(local) or (finer := local.relaxation.finer()) is None:
                break
            local = LocalLoop(closing(finer, self.law), self.equilibrium, box)
        return local

    def samples(self, box: Named[Interval], formula: sp.Expr, count: int) -> SamplePoints:
        """Points of the box, along rays that follow the shape of the formula."""
        low, high = np.array(list(box.values())).T
        return SamplePoints.around(self.vector_field, self.centre, low, high, self.shape(box, formula), count)

    def shape(self, box: Named[Interval], formula: sp.Expr) -> np.ndarray:
        """A matrix that maps the unit sphere to about the shape of a small level set of the formula."""
        steps = 1e-3 * widths_of(box)
        function = self.vector_field.function([formula])
        a = np.diag(steps)[:, :, None]
        b = np.diag(steps)[:, None, :]
        corner = [function(self.centre[:, None, None] + move)[0] for move in (a + b, a - b, b - a, -a - b)]
        hessian = np.nan_to_num(corner[0] - corner[1] - corner[2] + corner[3])
        rises = function(self.centre[:, None] + np.diag(steps))[0] - function(self.centre)[0]
        # 8 times; x⁴ has 32.
        is_quadratic = (hessian.diagonal() > 0) & (hessian.diagonal() < 16 * np.abs(rises))
        if not is_quadratic.all() or self.vector_field.equalities:
            return np.diag(steps)
        sizes = np.sqrt(hessian.diagonal())
        curvatures, axes = np.linalg.eigh(hessian / sizes / sizes[:, None])
        return (steps * sizes.min() / sizes)[:, None] * axes / np.sqrt(np.maximum(np.abs(curvatures), 1e-4))

    def formula(self, local: LocalLoop, polynomial: Polynomial, *, exactly: bool = False) -> sp.Expr:
        """A polynomial of the states, in deviations from the equilibrium and with short decimal coefficients."""
        z, point, deviations = local.ring.gens, local.rest.point, self.deviations
        moved = polynomial.compose([(z[i], z[i] + rational(c)) for i, c in point.items()])
        terms = []
        for powers, coefficient in moved.items():
            size = abs(float(coefficient)) * math.prod((1 + abs(c)) ** powers[i] for i, c in point.items())
            value = fraction(coefficient) / math.prod(map(pow, local.radii, powers[1:]))
            if not exactly:  # large terms cancel, so they keep more digits
                value = shortened(value, DIGITS + int(math.log10(max(size, 1)))) * (size > _NOISE)
            terms.append(sp.Mul(sp.Rational(value), *map(pow, deviations, powers[1:])))
        return sp.Add(*terms)

    def volume(self, proof: Attraction, level: float | None = None, count: int = _VOLUME_POINTS) -> float:
        """Of the region or another sublevel set, by sampling. Under equality constraints it is only a guide."""
        field, box = self.vector_field, proof.local.box
        formula, level = field.closed(proof.formula), proof.level if level is None else level
        value, (low, high) = field.function([formula]), np.array(list(box.values())).T[:, :, None]
        if not field.equalities:
            batches = np.hsplit(spread(count, len(low)), max(count // _BATCH, 1))
            share = np.mean([value(low + (high - low) * part)[0] <= level for part in batches])
            if share > _LARGE:
                return float(share * np.prod(high - low))
        samples = self.samples(box, formula, count // (8 if field.equalities else 1))
        return samples.volume(value(samples.points)[0] <= level)


def widths_of(box: Named[Interval]) -> np.ndarray:
    """The length of each side."""
    return np.ptp(list(box.values()), axis=1)


def shortened(value: float | Fraction, digits: int = DIGITS) -> Fraction:
    """The nearest decimal of so many digits."""
    return exact(float(f"{float(value):.{digits}g}"))


def _errs_at_rest(local: LocalLoop) -> bool:
    """Whether the error of some enclosure moves the equilibrium, since no constraint closes in on it there."""
    centre, relaxation = local.centre(), local.relaxation
    return any(
        all(map(centre.lacking, relaxation.lifting_constraints(local.ring.gens[index]).inequalities))
        for index in set(relaxation.errors) & set(centre.point)
    )
