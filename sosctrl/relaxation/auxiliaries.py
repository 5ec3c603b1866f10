"""The variables that a relaxation adds to the user's, and the constraints that link them to the rest."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal

from sosctrl.algebra.polynomials import Polynomial, Range, Sides, rational, ring_of
from sosctrl.algebra.sets import Relations, normalised
from sosctrl.algebra.terms import Term
from sosctrl.errors import InvalidInput

MAX_AUXILIARIES = 20

Role = Literal["state", "auxiliary", "error"]


@dataclass
class Auxiliary:
    """A variable z in [-1, 1]. Along every true trajectory, term = offset + radius·z and its constraints hold."""

    term: Term
    role: Role
    offset: Polynomial
    radius: Fraction
    lifting_constraints: Relations = field(default_factory=Relations)
    argument: Polynomial | None = None  # d, if the term is max(d, 0) and the relaxation is polyhedral


class Auxiliaries:
    """A ring with the user's variables first, and room after them for extras in the order of their making."""

    def __init__(self, box: Sides, room: int) -> None:
        self.ring = ring_of(len(box) + room)
        self.own = [
            z * rational((high - low) / 2) + rational((high + low) / 2)
            for z, (low, high) in zip(self.ring.gens, box.values())
        ]
        self.made: list[Auxiliary] = []

    def add(self, term: Term, role: Role, offset: Polynomial, radius: Fraction) -> Polynomial:
        """A new variable, and the polynomial that stands for the term."""
        if not radius:
            return offset
        index = len(self.own) + len(self.made)
        if index == self.ring.ngens:
            raise InvalidInput(
                f"It takes more than {MAX_AUXILIARIES} auxiliary variables for terms that are not polynomial, "
                "so nothing can be proved about it. It can still be simulated."
            )
        self.made.append(Auxiliary(term, role, offset, radius))
        return offset + self.ring.gens[index] * rational(radius)

    def ranging(self, term: Term, role: Role, ends: Range) -> Polynomial:
        """A new variable that stands for a term with this range."""
        low, high = ends
        return self.add(term, role, self.ring(rational((low + high) / 2)), (high - low) / 2)

    def constrain(
        self, term: Term, *, nonnegative: tuple[Polynomial, ...] = (), zero: tuple[Polynomial, ...] = ()
    ) -> None:
        """Record what holds of the variable that stands for a term, if one does."""
        for extra in self.made:
            if extra.term == term:
                extra.lifting_constraints &= Relations(
                    tuple(map(normalised, nonnegative)), tuple(map(normalised, zero))
                )
