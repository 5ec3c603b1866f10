"""The inequalities that make v a subsolution. The program imposes them and the certificate checks them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from sosctrl.algebra.polynomials import Polynomial, variables_of
from sosctrl.algebra.sets import Domain, Relations, domain_of, within
from sosctrl.hjb.endings import Cut, ending_sets, running_set
from sosctrl.relaxation import TIME, Box, Relaxation

Kind = Literal["flow", "end", "clock", "start"]


@dataclass(frozen=True)
class Form:
    """Which program: with or without the entry cut, stationary or not, and with or without the costs.

    Without the costs every trajectory costs 0, so a positive bound proves that there is none.
    """

    cut: Cut | None = None
    stationary: bool = False
    costless: bool = False


@dataclass(frozen=True)
class Condition:
    """One polynomial that must be nonnegative on a domain.

    flow: ∂v/∂t + ∇v·f + φ.    end: Φ - v.    clock: ∂v/∂t.    start: v - γ, over the uncertain parameters.
    """

    kind: Kind
    domain: Domain
    cost: Polynomial

    def polynomial(self, scaled: Relaxation, value: Polynomial) -> Polynomial:
        """The left side for this v. That of `start` leaves γ out."""
        if self.kind == "flow":
            return scaled.lie_derivative(value) + self.cost
        if self.kind == "clock":
            return 2 * value.diff(scaled.ring.gens[TIME])
        return self.cost - value if self.kind == "end" else value


def conditions(
    scaled: Relaxation, form: Form, pieces: Sequence[int] | None = None, start: Box | None = None
) -> list[Condition]:
    """The conditions for trajectories that end in the given pieces (by default, in any).

    With `start`, the initial measure is free over the uncertain parameters at that state.
    """
    ring = scaled.ring
    running, terminal = (ring.zero,) * 2 if form.costless else (scaled.running_cost, scaled.terminal_cost)
    endings = ending_sets(scaled, form.cut)
    endings = endings if pieces is None else [endings[index] for index in pieces]
    stated: list[tuple[Kind, Relations, Polynomial]] = [("flow", running_set(scaled, form.cut), running)]
    timeless = TIME not in variables_of(terminal, *(g for piece in endings for g in piece.polynomials))
    if form.stationary and timeless:
        # If v never falls with time, v <= Φ at the horizon gives v <= Φ at every earlier time.
        endings = [piece & Relations((), (ring.gens[TIME] - 1,)) for piece in endings]
        stated.append(("clock", Relations(), ring.zero))
    stated += [("end", piece, terminal) for piece in endings]
    if start is not None:
        stated.append(("start", within(ring, start), ring.zero))
    domains = (domain_of(ring, relations) for _, relations, _ in stated)
    return [Condition(kind, domain, cost) for (kind, _, cost), domain in zip(stated, domains) if domain]
