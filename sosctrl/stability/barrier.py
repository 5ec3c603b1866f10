"""What a barrier B(t, x) must satisfy to prove that a clipped law arrives by the horizon, within bounds.

B <= -1 at the starts and never rises along a run. B >= 0 wherever a run could fail: outside the target at the
horizon, and where it could leave the bounds or constraints. So no run gets there.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

from sosctrl.algebra.polynomials import Polynomial, enclose
from sosctrl.algebra.sets import UNIT, Domain, Relations, domain_of, within
from sosctrl.hjb.endings import faces, is_whole_face
from sosctrl.relaxation import TIME, Box, Relaxation
from sosctrl.sos.check import Positivity


@dataclass(frozen=True)
class Demand:
    """On the domain: -B >= 1 for `start`, -dB/dt >= 0 along `rates` for `flow`, and B >= 0 for `failure`."""

    kind: str
    domain: Domain
    rates: tuple[Polynomial, ...] = ()

    def polynomial(self, barrier: Polynomial) -> Polynomial:
        if self.kind == "flow":
            return -_along(barrier, self.rates)
        return barrier if self.kind == "failure" else -barrier - 1


def demands(scaled: Relaxation, law: Sequence[Polynomial], region: Box) -> list[Demand]:
    """The demands for scaled input polynomials, each clipped to [-1, 1]. Constraints must be inequalities."""
    ring, every = scaled.ring, faces(scaled)
    sides = [region.get(i, UNIT) for i in range(ring.ngens)]
    # Starts beyond a face that lies in the target stay on their side of it until they arrive.
    beyond = [g for k, g in enumerate(every) if enclose(g, sides)[1] <= 0 and is_whole_face(scaled, k)]
    beyond = [] if scaled.fixed_time else beyond[:1]
    running, horizon = Relations(tuple(-g for g in beyond)), Relations((), (ring.gens[TIME] - 1,))
    stated = [
        ("start", within(ring, region) & scaled.constraints.without(scaled.inputs), tuple[Polynomial, ...]())
    ]
    stated += [("failure", horizon & Relations((-g,)), ()) for g in beyond or every]
    for regime, inputs in _regimes(law):
        rates = tuple(
            rate.compose(list(zip(ring.gens[scaled.inputs.start :], inputs))) for rate in scaled.rates
        )
        stated.append(("flow", running & regime, rates))
        for index, side in scaled.exits:
            outflow = Relations((side * rates[index],), (ring.gens[index] - side,))
            stated.append(("failure", running & regime & outflow, ()))
        for g in scaled.constraints.inequalities:
            broken = -g.compose(list(zip(ring.gens[scaled.inputs.start :], inputs)))
            stated.append(("failure", running & regime & Relations((broken,)), ()))
    domains = (domain_of(ring, relations) for _, relations, _ in stated)
    return [Demand(kind, domain, rates) for (kind, _, rates), domain in zip(stated, domains) if domain]


def margin(required: Sequence[Demand], barrier: Polynomial, proofs: Sequence[Positivity]) -> Fraction:
    """What is left of the gap of 1 after the exact residuals. Arrival is proved if it is positive."""
    worst: dict[str, Fraction] = {}
    for demand, proof in zip(required, proofs, strict=True):
        shortfall = proof.shortfall(demand.polynomial(barrier), demand.domain)
        worst[demand.kind] = max(worst.get(demand.kind, shortfall), shortfall)
    return 1 - sum(worst.values(), Fraction(0))


def _along(polynomial: Polynomial, rates: Sequence[Polynomial]) -> Polynomial:
    return sum(
        (polynomial.diff(z) * rate for z, rate in zip(polynomial.ring.gens, rates)), polynomial.ring.zero
    )


def _regimes(law: Sequence[Polynomial]) -> Iterator[tuple[Relations, list[Polynomial]]]:
    """Each way in which the inputs can saturate: where it holds, and the inputs there."""
    options = [[((-1 - u,), -u.ring.one), ((1 + u, 1 - u), u), ((u - 1,), u.ring.one)] for u in law]
    for choice in itertools.product(*options):
        yield Relations(tuple(g for where, _ in choice for g in where)), [u for _, u in choice]
