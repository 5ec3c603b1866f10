"""Subsets of the box [-1, 1]^n that polynomial relations cut out, in exact arithmetic."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from sympy.polys.rings import PolyRing

from sosctrl.algebra.polynomials import (
    Polynomial,
    Range,
    constant_of,
    degree_of,
    enclose,
    fraction,
    pinned,
    rational,
    variables_of,
)

UNIT: Range = (Fraction(-1), Fraction(1))

_TERMS_PER_STEP = 50  # in the relations; each so many make a box cost one more step of the budget
_NARROWEST = Fraction(1, 64)  # a box this small that is not excluded most likely holds a point


@dataclass(frozen=True)
class Relations:
    """The points where every inequality is >= 0 and every equality is 0."""

    inequalities: tuple[Polynomial, ...] = ()
    equalities: tuple[Polynomial, ...] = ()

    def __and__(self, other: "Relations") -> "Relations":
        return Relations(self.inequalities + other.inequalities, self.equalities + other.equalities)

    @property
    def polynomials(self) -> tuple[Polynomial, ...]:
        return self.inequalities + self.equalities

    @property
    def faces(self) -> tuple[Polynomial, ...]:
        """The same set as inequalities alone: each equality counts twice."""
        return (*self.polynomials, *(-h for h in self.equalities))

    def without(self, variables: Iterable[int]) -> "Relations":
        """Only the relations that mention none of the variables."""
        banned = set(variables)
        return Relations(
            tuple(g for g in self.inequalities if not variables_of(g) & banned),
            tuple(h for h in self.equalities if not variables_of(h) & banned),
        )

    def at(self, values: Mapping[int, Fraction]) -> "Relations":
        """The relations with some variables set to numbers."""
        return Relations(
            tuple(pinned(g, values) for g in self.inequalities),
            tuple(pinned(h, values) for h in self.equalities),
        )


@dataclass(frozen=True)
class Domain:
    """Relations in the form that a positivity certificate uses.

    Variables with one possible value are in `pins` and occur nowhere else. The first `inequalities` are
    one quadratic for each other variable's side of `box`. Saved certificates refer to inequalities and
    equalities by position, so their order and their scaling are part of the file format.
    """

    ring: PolyRing
    box: tuple[Range, ...]
    inequalities: tuple[Polynomial, ...]
    equalities: tuple[Polynomial, ...]
    pins: Mapping[int, Fraction] = field(default_factory=dict)

    @property
    def cuts(self) -> tuple[Polynomial, ...]:
        """The relations beyond the box."""
        return self.inequalities[len(self.box) - len(self.pins) :] + self.equalities


def normalised(polynomial: Polynomial) -> Polynomial:
    """A positive multiple that varies by at most 1 either way over the unit box."""
    size = sum(abs(c) for powers, c in polynomial.items() if any(powers))
    if size == 0:  # a constant keeps only its sign
        size = abs(polynomial.coeff(1))
    return polynomial / size if size else polynomial


def within(ring: PolyRing, sides: Mapping[int, Range]) -> Relations:
    """The relations that hold some variables to intervals."""
    inequalities = []
    for index, (low, high) in sides.items():
        z = ring.gens[index]
        inequalities += [z - rational(low), rational(high) - z]
    return Relations(tuple(inequalities))


def domain_of(ring: PolyRing, relations: Relations) -> Domain | None:
    """Simplify the relations, or return None if that shows that no point satisfies them."""
    box = [UNIT] * ring.ngens
    pins: dict[int, Fraction] = {}
    while True:  # pinning one variable may turn another relation into a side
        for g in relations.faces:
            if is_side(g):
                _narrow(box, g)
        if any(low > high for low, high in box):
            return None
        new = {i: low for i, (low, high) in enumerate(box) if low == high and i not in pins}
        if not new:
            break
        pins.update(new)
        relations = relations.at(new)
    if _excluded(relations, box):
        return None
    # Two linear bounds have no degree-2 certificate; their product does.
    sides = [(z - rational(a)) * (rational(b) - z) for z, (a, b) in zip(ring.gens, box) if a < b]
    cuts = [g for g in relations.inequalities if enclose(g, box)[0] < 0]
    return Domain(
        ring,
        tuple(box),
        tuple(map(normalised, sides)) + tuple(dict.fromkeys(map(normalised, cuts))),
        tuple(dict.fromkeys(normalised(h.monic()) for h in relations.equalities if h)),
        pins,
    )


def _narrow(box: list[Range], side: Polynomial) -> None:
    """Cut the box down to where side >= 0."""
    (index,) = variables_of(side)
    slope = fraction(side.coeff(side.ring.gens[index]))
    root = -constant_of(side) / slope
    low, high = box[index]
    box[index] = (max(low, root), high) if slope > 0 else (low, min(high, root))


def is_side(polynomial: Polynomial) -> bool:
    """Whether it is linear in a single variable."""
    return degree_of(polynomial) == 1 and len(variables_of(polynomial)) == 1


def is_empty(ring: PolyRing, relations: Relations, budget: int = 400) -> bool:
    """True if bisecting the box shows that no point satisfies the relations. False proves nothing."""
    domain = domain_of(ring, relations)
    if domain is None:
        return True
    split = sorted(variables_of(*domain.cuts))
    boxes = [list(domain.box)]
    steps_per_box = 1 + sum(map(len, domain.cuts)) // _TERMS_PER_STEP
    for _ in range(budget // steps_per_box):
        if not boxes:
            break
        box = boxes.pop()
        if _excluded(relations, box):
            continue
        index = max(split, key=lambda i: box[i][1] - box[i][0], default=None)
        if index is None or box[index][1] - box[index][0] < _NARROWEST:
            return False
        low, high = box[index]
        for half in ((low, (low + high) / 2), ((low + high) / 2, high)):
            boxes.append([*box[:index], half, *box[index + 1 :]])
    return not boxes


def _excluded(relations: Relations, box: list[Range]) -> bool:
    return any(enclose(g, box)[1] < 0 for g in relations.faces)
