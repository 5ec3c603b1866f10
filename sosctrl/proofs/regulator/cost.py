"""The exact check of a bound on a regulator's mean cost, by the theorem of `inequalities.py`.

With an exact equilibrium, a residual of at most r|z - c|² leaves the margin m = ε - r, which must be positive.
A rounded one also leaves a constant δ, so each inequality holds, with half of m, only outside the ball
|z - c|² <= 2δ/m. Every run enters that ball. Its cost until then is bounded by V(start), to within a bound on |V| over
the ball. Afterwards w stays below that bound, and so the run stays within a tolerance of c.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from sosctrl.algebra.chebyshev import Series
from sosctrl.algebra.numbers import exact, round_down, round_up
from sosctrl.algebra.polynomials import Polynomial, composed, fraction, norm_of, rational
from sosctrl.problem.feedback.law import StatedLaw
from sosctrl.proofs.at_equilibrium import ResidualBound
from sosctrl.proofs.local_domain import saved_local_domain
from sosctrl.proofs.positivity import Positivity, series_from_dict, series_to_dict
from sosctrl.proofs.regulator.inequalities import CostInequalities, centre_of
from sosctrl.proofs.regulator.specification import Specification
from sosctrl.relaxation import Relaxation

_TOLERANCES = [Fraction(1, 10**places) for places in range(99, 1, -1)]
_FARTHEST = Fraction(1, 10**3)  # of the half-range: a run that ends further off has not converged


@dataclass(frozen=True)
class CostBound:
    """The mean of V over the starts and the error that rounding adds, in the user's units of cost.

    Runs end within `tolerance` of c, in half-ranges. With an exact equilibrium, both that and the error are 0.
    """

    mean: Fraction
    error: Fraction
    tolerance: Fraction

    @property
    def least(self) -> float:
        """The lower bound that v gives. No cost is negative."""
        return round_down(max(self.mean - self.error, Fraction(0)))

    @property
    def most(self) -> float:
        """The upper bound that w gives."""
        return round_up(self.mean + self.error)


@dataclass(frozen=True, eq=False)
class CostCertificate:
    """A function V, and the multipliers of each of its inequalities."""

    inequalities: CostInequalities
    margin: float
    series: Series
    proofs: tuple[Positivity, ...]

    @cached_property
    def _value(self) -> Polynomial:
        return self.inequalities.centre.polynomial(self.series, self.inequalities.relaxation.ring)

    @cached_property
    def _centred(self) -> Polynomial:
        """V in powers of z - c."""
        value = self._value
        for index, place in self.inequalities.centre.point.items():
            value = composed(value, {index: value.ring.gens[index] + rational(place)})
        return value

    @cached_property
    def residual_bound(self) -> ResidualBound:
        """The most by which any inequality can fail."""
        bounds = [
            centre_of(inequality).residual_bound(proof, inequality.polynomial(self._value), inequality.domain)
            for inequality, proof in zip(self.inequalities.with_margin(self.margin), self.proofs, strict=True)
        ]
        return ResidualBound(max(b.constant for b in bounds), max(b.quadratic for b in bounds))

    @cached_property
    def established(self) -> CostBound | None:
        """None if a residual exceeds the margin, or if V holds anything but the states."""
        inequalities, relaxation = self.inequalities, self.inequalities.relaxation
        others = [index for index in range(relaxation.ring.ngens) if index not in relaxation.states]
        if self.series.exponents[:, others].any():
            return None
        margin, constant = exact(self.margin) - self.residual_bound.quadratic, self.residual_bound.constant
        if margin <= 0:
            return None
        ball = 2 * constant / margin
        # Every term of V has degree 2 or more, and the ball's radius is below 1.
        error = constant + ball * norm_of(self._centred)
        squared_distance = max(ball, error / margin)
        if squared_distance > _FARTHEST**2:
            return None
        tolerance = squared_distance and next(t for t in _TOLERANCES if t**2 >= 2 * squared_distance)
        if inequalities.is_free:
            return CostBound(Fraction(0), Fraction(0), tolerance)
        boxes = relaxation.boxes(inequalities.task.starts)
        mean = sum((relaxation.least_mean(self._value, box) for box in boxes), Fraction(0)) / len(boxes)
        return CostBound(mean * inequalities.unit, error * inequalities.unit, tolerance)

    @cached_property
    def terms(self) -> dict[tuple[int, ...], Fraction]:
        """V in the user's units: the coefficient of each power of the states' deviations."""
        relaxation, terms = self.inequalities.relaxation, {}
        radii = [(exact(high) - exact(low)) / 2 for low, high in relaxation.problem.bounds.values()]
        for powers, coefficient in self._centred.items():
            own = tuple(powers[index] for index in relaxation.states)
            terms[own] = fraction(coefficient) * self.inequalities.unit / math.prod(map(pow, radii, own))
        return terms

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `from_dict` reads."""
        return {
            "window": self.inequalities.relaxation.problem.bounds,
            "stand_in": self.inequalities.relaxation.to_dict(),
            "time_scale": self.inequalities.time_scale,
            "margin": self.margin,
            "function": series_to_dict(self.series),
            "proofs": [proof.to_dict() for proof in self.proofs],
        }

    @classmethod
    def from_dict(cls, task: Specification, law: StatedLaw | None, data: dict[str, Any]) -> "CostCertificate":
        """Undo `to_dict`. The inequalities are stated afresh: those of the law's upper bound, or else of the lower."""
        problem = task.within(saved_local_domain(task.problem, data["window"]))
        relaxation = Relaxation.from_dict(problem, data["stand_in"], covering=task.covering)
        width = relaxation.ring.ngens
        return cls(
            CostInequalities(task, relaxation, law, float(data["time_scale"])),
            float(data["margin"]),
            series_from_dict(data["function"], width),
            tuple(Positivity.from_dict(proof, width) for proof in data["proofs"]),
        )
