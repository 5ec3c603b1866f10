"""Sets of exponents, described by degree limits so that they can be counted before they are listed."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import comb

import numpy as np

from sosctrl.algebra.polynomials import Polynomial, degree_of
from sosctrl.sos.basis import by_degree

Group = tuple[int, ...]


@dataclass(frozen=True)
class Shape:
    """Exponents over `width` variables of total degree <= `degree`, and at most its cap in each group.

    The groups are disjoint, and a variable outside all of them does not occur.
    """

    width: int
    degree: int
    caps: tuple[tuple[Group, int], ...]

    @classmethod
    def of(cls, width: int, degree: int, caps: Iterable[tuple[Iterable[int], int]]) -> "Shape":
        groups = [(tuple(group), min(cap, degree)) for group, cap in caps]
        return cls(width, degree, tuple((group, cap) for group, cap in groups if group))

    @property
    def variables(self) -> list[int]:
        return sorted(index for group, cap in self.caps for index in group if cap > 0)

    def doubled(self) -> "Shape":
        """The exponents of products of two members."""
        return Shape(self.width, 2 * self.degree, tuple((group, 2 * cap) for group, cap in self.caps))

    def less(self, polynomial: Polynomial, *, halved: bool = False) -> "Shape":
        """The room that is left for a multiplier of the polynomial, or for the square root of one."""

        def share(degree: int) -> int:
            return (degree + 1) // 2 if halved else degree

        caps = tuple((group, cap - share(degree_of(polynomial, group))) for group, cap in self.caps)
        return Shape(self.width, self.degree - share(degree_of(polynomial)), caps)

    def count(self) -> int:
        """The number of members."""
        counts = {0: 1} if self.degree >= 0 else {}  # by total degree, over the groups so far
        for group, cap in self.caps:
            grown: dict[int, int] = {}
            for degree, number in counts.items():
                for extra in range(min(cap, self.degree - degree) + 1):
                    ways = number * comb(extra + len(group) - 1, extra)
                    grown[degree + extra] = grown.get(degree + extra, 0) + ways
            counts = grown
        return sum(counts.values())

    def exponents(self) -> np.ndarray:
        """The members, one to a row, by rising degree."""
        rows = np.zeros((1 if self.degree >= 0 else 0, self.width), dtype=np.int16)
        for group, cap in self.caps:
            for index in group:
                room = np.minimum(cap - rows[:, group].sum(axis=1), self.degree - rows.sum(axis=1))
                source, power = np.nonzero(np.arange(max(cap, 0) + 1) <= room[:, None])
                rows = rows[source]
                rows[:, index] = power
        return by_degree(rows)
