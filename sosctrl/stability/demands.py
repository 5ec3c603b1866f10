"""The inequalities that a barrier or a Lyapunov function must meet, and the exact charge for their residuals."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from sympy.polys.rings import PolyRing

from sosctrl.algebra.polynomials import Polynomial, rational
from sosctrl.algebra.sets import Domain, Relations, domain_of, normalised
from sosctrl.sos.centre import Centre
from sosctrl.sos.chebyshev import Terms
from sosctrl.sos.check import Positivity
from sosctrl.stability.regimes import along


@dataclass(frozen=True)
class Demand:
    """offset + weight·B - dB/dt >= 0 on the domain, for an unknown B. Without `rates` there is no derivative."""

    kind: str
    domain: Domain
    offset: Polynomial
    weight: Polynomial
    rates: tuple[Polynomial, ...] = ()

    def polynomial(self, unknown: Polynomial) -> Polynomial:
        """The left side for this B."""
        return self.offset + self.weight * unknown - along(unknown, self.rates)

    def terms(self, unknown: Terms) -> Terms:
        """The part of the left side that is linear in B, for each column of B."""
        parts = [unknown.times(Terms.of(self.weight))]
        return Terms.total([*parts, -unknown.along(self.rates)] if self.rates else parts)


def demands_on(
    ring: PolyRing,
    kind: str,
    sets: Iterable[Relations],
    *,
    offset: Any = 0,
    weight: Any = 0,
    rates: tuple[Polynomial, ...] = (),
) -> list[Demand]:
    """The same demand on each of the sets that is not plainly empty."""
    domains = (domain_of(ring, relations) for relations in sets)
    return [Demand(kind, domain, ring(offset), ring(weight), rates) for domain in domains if domain]


def charges(
    demands: Sequence[Demand], unknown: Polynomial, proofs: Sequence[Positivity]
) -> dict[str, Fraction]:
    """For each kind, the most by which one of its demands can fail."""
    worst: dict[str, Fraction] = {}
    for demand, proof in zip(demands, proofs, strict=True):
        shortfall = proof.shortfall(demand.polynomial(unknown), demand.domain)
        worst[demand.kind] = max(worst.get(demand.kind, shortfall), shortfall)
    return worst


@dataclass(frozen=True)
class Strict:
    """A polynomial is positive on the domain; or with a centre c, at least a positive multiple of |z - c|²."""

    kind: str
    polynomial: Polynomial
    domain: Domain
    centre: Centre | None = None

    @property
    def gauge(self) -> Polynomial:
        """What a margin multiplies."""
        ring = self.domain.ring
        return self.centre.distance(ring) if self.centre else ring.one

    def blur(self, witness: "Witness") -> Fraction | None:
        """The |z - c|² beyond which the polynomial is proved positive, or None if the residual is too large."""
        margin = Fraction(witness.margin)
        rest = normalised(self.polynomial) - self.gauge * rational(margin)
        if self.centre is None:
            return Fraction(0) if witness.proof.shortfall(rest, self.domain) < margin else None
        deficit = self.centre.deficit(witness.proof, rest, self.domain)
        return deficit.constant / (margin - deficit.quadratic) if deficit.quadratic < margin else None


@dataclass(frozen=True)
class Witness:
    """Multipliers which claim that the normalised polynomial of a `Strict` is at least margin·gauge."""

    margin: float
    proof: Positivity

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `from_dict` reads."""
        return {"margin": self.margin, **self.proof.to_dict()}

    @classmethod
    def from_dict(cls, data: dict[str, Any], width: int) -> "Witness":
        """Undo `to_dict`."""
        if not math.isfinite(margin := float(data["margin"])):
            raise ValueError("a margin is not finite")
        return cls(margin, Positivity.from_dict(data, width))
