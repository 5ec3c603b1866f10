"""The variables that a stand-in adds to the user's, and the relations that tie them to the rest."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal

from sosctrl.algebra.intervals import Sides
from sosctrl.algebra.polynomials import Polynomial, Range, rational, ring_of
from sosctrl.algebra.sets import Relations, normalised
from sosctrl.algebra.terms import Term
from sosctrl.errors import InvalidInput

MAX_EXTRAS = 20

Role = Literal["state", "helper", "error"]


@dataclass
class Extra:
    """A variable z in [-1, 1]. Along every true trajectory, term = offset + radius·z and the ties hold."""

    term: Term
    role: Role
    offset: Polynomial
    radius: Fraction
    ties: Relations = field(default_factory=Relations)


class Extras:
    """A ring with the user's variables first, and room after them for extras in the order of their making."""

    def __init__(self, box: Sides, room: int) -> None:
        self.ring = ring_of(len(box) + room)
        self.own = [
            z * rational((high - low) / 2) + rational((high + low) / 2)
            for z, (low, high) in zip(self.ring.gens, box.values())
        ]
        self.made: list[Extra] = []

    def add(self, term: Term, role: Role, offset: Polynomial, radius: Fraction) -> Polynomial:
        """A new variable, and the polynomial that stands for the term."""
        if not radius:
            return offset
        index = len(self.own) + len(self.made)
        if index == self.ring.ngens:
            raise InvalidInput(
                f"The problem needs more than {MAX_EXTRAS} helper variables for its terms that are not polynomial, "
                "so nothing can be proved about it. It can still be simulated."
            )
        self.made.append(Extra(term, role, offset, radius))
        return offset + self.ring.gens[index] * rational(radius)

    def ranging(self, term: Term, role: Role, ends: Range) -> Polynomial:
        """A new variable that stands for a term with this range."""
        low, high = ends
        return self.add(term, role, self.ring(rational((low + high) / 2)), (high - low) / 2)

    def tie(
        self, term: Term, *, nonnegative: tuple[Polynomial, ...] = (), zero: tuple[Polynomial, ...] = ()
    ) -> None:
        """Record what holds of the variable that stands for a term, if one does."""
        for extra in self.made:
            if extra.term == term:
                extra.ties &= Relations(tuple(map(normalised, nonnegative)), tuple(map(normalised, zero)))
