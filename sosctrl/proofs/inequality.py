"""A polynomial inequality on a set, which is what every certificate here consists of."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from sympy.polys.rings import PolyRing

from sosctrl.algebra.polynomials import Polynomial, composed, lie_derivative, rational
from sosctrl.algebra.sets import Domain, Relations, domain_of, normalised
from sosctrl.proofs.at_equilibrium import Centre
from sosctrl.proofs.positivity import Positivity


@dataclass(frozen=True)
class Inequality:
    """offset + weight·B - dB/dt - B⁺ >= 0 on the domain, which is linear in an unknown polynomial B.

    dB/dt is the Lie derivative along the `rates`, if there are any. B⁺ is B after a `jump`, if there is one, which
    gives some variables new values. Where B is one polynomial for each interval of time, this is about that of
    number `interval`, and B⁺ belongs to `next_interval`. With a `centre` c, the left side vanishes at c, and its
    residual is bounded by a multiple of |z - c|².
    """

    kind: str
    domain: Domain
    offset: Polynomial
    weight: Polynomial
    rates: tuple[Polynomial, ...] = ()
    jump: tuple[tuple[int, Polynomial], ...] = ()
    interval: int = 0
    next_interval: int = 0
    centre: Centre | None = None

    def raised(self, constant: Fraction) -> "Inequality":
        """The same with a constant added to its left side."""
        return replace(self, offset=self.offset + rational(constant))

    @classmethod
    def of(
        cls, kind: str, polynomial: Polynomial, domain: Domain, centre: Centre | None = None
    ) -> "Inequality":
        """One without an unknown, whose left side is its `offset`."""
        return cls(kind, domain, polynomial, domain.ring.zero, centre=centre)

    @property
    def gauge(self) -> Polynomial:
        """What a margin multiplies."""
        return self.centre.gauge(self.domain.ring) if self.centre else self.domain.ring.one

    def polynomial(self, *unknowns: Polynomial) -> Polynomial:
        """The left side, given B in each interval of time."""
        unknown = unknowns[self.interval]
        left = self.offset + self.weight * unknown - lie_derivative(unknown, self.rates)
        return left - composed(unknowns[self.next_interval], dict(self.jump)) if self.jump else left


def inequalities_on(
    ring: PolyRing,
    kind: str,
    sets: Iterable[Relations],
    *,
    offset: Any = 0,
    weight: Any = 0,
    rates: tuple[Polynomial, ...] = (),
) -> list[Inequality]:
    """The same inequality on each of the sets that is not plainly empty."""
    domains = (domain_of(ring, relations) for relations in sets)
    return [Inequality(kind, domain, ring(offset), ring(weight), rates) for domain in domains if domain]


def residual_bounds(
    inequalities: Sequence[Inequality], unknown: Polynomial, proofs: Sequence[Positivity]
) -> dict[str, Fraction]:
    """For each kind, the most by which one of its inequalities can fail."""
    if len(proofs) != len(inequalities):
        raise ValueError(
            f"its certificate proves {len(proofs)} inequalities where {len(inequalities)} are needed"
        )
    worst: dict[str, Fraction] = {}
    for inequality, proof in zip(inequalities, proofs):
        residual_bound = proof.residual_bound(inequality.polynomial(unknown), inequality.domain)
        worst[inequality.kind] = max(worst.get(inequality.kind, residual_bound), residual_bound)
    return worst


@dataclass(frozen=True)
class StrictPositivity:
    """Multipliers which claim that an inequality without an unknown, once normalised, is at least margin·gauge."""

    margin: float
    proof: Positivity

    def squared_radius(self, inequality: Inequality) -> Fraction | None:
        """The |z - c|² beyond which its left side is proved positive, or None if the residual is too large."""
        margin, domain = Fraction(self.margin), inequality.domain
        rest = normalised(inequality.offset) - inequality.gauge * rational(margin)
        if inequality.centre is None:
            return Fraction(0) if self.proof.residual_bound(rest, domain) < margin else None
        bound = inequality.centre.residual_bound(self.proof, rest, domain)
        return bound.constant / (margin - bound.quadratic) if bound.quadratic < margin else None

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `from_dict` reads."""
        return {"margin": self.margin, **self.proof.to_dict()}

    @classmethod
    def from_dict(cls, data: dict[str, Any], width: int) -> "StrictPositivity":
        """Undo `to_dict`."""
        if not math.isfinite(margin := float(data["margin"])):
            raise ValueError("a margin is not finite")
        return cls(margin, Positivity.from_dict(data, width))
