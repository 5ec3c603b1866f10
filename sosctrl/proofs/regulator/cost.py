"""The exact check of a bound on a regulator's mean cost. It needs no solver."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from sosctrl.algebra.chebyshev import Series
from sosctrl.algebra.numbers import exact, round_down
from sosctrl.algebra.polynomials import Polynomial, fraction, rational
from sosctrl.problem.law import StatedLaw
from sosctrl.proofs.at_equilibrium import ResidualBound
from sosctrl.proofs.local_domain import saved_local_domain
from sosctrl.proofs.positivity import Positivity, series_from_dict, series_to_dict
from sosctrl.proofs.regulator.inequalities import CostInequalities
from sosctrl.proofs.regulator.specification import Specification
from sosctrl.relaxation import Relaxation

MAX_TOLERANCE = Fraction(1, 10**3)  # of the half-range: a run that ends further off has not converged


@dataclass(frozen=True)
class Established:
    """What the exact residuals leave of a certificate, in the user's units of cost.

    With an exact equilibrium, `error_bound` and `tolerance` are 0. A rounded one leaves a constant δ in the residuals,
    so each inequality holds, with half its margin m, only outside the ball |z - c|² <= 2δ/m. Every run enters
    that ball. Its cost until then is bounded by V(start), to within `error_bound`, which bounds |V| on the ball.
    Afterwards w stays below `error_bound`, and so the run stays within `tolerance` of c, in half-ranges.
    """

    mean: Fraction
    error_bound: Fraction
    tolerance: float

    @property
    def least(self) -> float:
        """The lower bound that v gives. No cost is negative."""
        return round_down(max(self.mean - self.error_bound, Fraction(0)))

    @property
    def most(self) -> float:
        """The upper bound that w gives."""
        return -round_down(-self.mean - self.error_bound)


@dataclass(frozen=True, eq=False)
class CostCertificate:
    """A function V, and the multipliers of each of its conditions."""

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
            value = value.compose(value.ring.gens[index], value.ring.gens[index] + rational(place))
        return value

    @cached_property
    def residual_bound(self) -> ResidualBound:
        """The most by which any condition falls short."""
        residual_bounds = [
            condition.centre.residual_bound(
                proof, condition.polynomial(self._value, self.margin), condition.domain
            )
            for condition, proof in zip(self.inequalities.all, self.proofs, strict=True)
        ]
        return ResidualBound(
            max(d.constant for d in residual_bounds), max(d.quadratic for d in residual_bounds)
        )

    @cached_property
    def established(self) -> Established | None:
        """The exact mean of V over the starts, or None if a residual exceeds the margin."""
        inequalities, relaxation = self.inequalities, self.inequalities.relaxation
        others = [index for index in range(relaxation.ring.ngens) if index not in relaxation.states]
        if self.series.exponents[:, others].any():
            return None
        margin, leak = exact(self.margin) - self.residual_bound.quadratic, self.residual_bound.constant
        if margin <= 0:
            return None
        ball = 2 * leak / margin
        # Every term of V has degree 2 or more, and the ball's radius is below 1.
        error_bound = leak + ball * sum((abs(fraction(c)) for c in self._centred.values()), Fraction(0))
        reach = max(ball, error_bound / margin)
        if reach > MAX_TOLERANCE**2:
            return None
        boxes = relaxation.boxes(inequalities.task.starts)
        mean = sum((relaxation.least_mean(self._value, box) for box in boxes), Fraction(0)) / len(boxes)
        tolerance = 10.0 ** math.ceil(math.log10(2 * max(reach, Fraction(1, 10**200))) / 2) if reach else 0.0
        return Established(mean * inequalities.unit, error_bound * inequalities.unit, tolerance)

    @cached_property
    def terms(self) -> dict[tuple[int, ...], Fraction]:
        """V in the user's units: the coefficient of each power of the states' deviations."""
        relaxation = self.inequalities.relaxation
        radii = [(exact(high) - exact(low)) / 2 for low, high in relaxation.problem.bounds.values()]
        terms = {}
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
        """Undo `to_dict`. The conditions are stated afresh: those of the law's upper bound, or else of the lower."""
        problem = task.within(saved_local_domain(task.problem, data["window"]))
        relaxation = Relaxation.from_dict(problem, data["stand_in"])
        width = relaxation.ring.ngens
        return cls(
            CostInequalities(task, relaxation, law, float(data["time_scale"])),
            float(data["margin"]),
            series_from_dict(data["function"], width),
            tuple(Positivity.from_dict(proof, width) for proof in data["proofs"]),
        )
