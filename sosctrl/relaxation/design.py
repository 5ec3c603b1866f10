"""The choices that make a stand-in, and which terms they turn into states or points on a circle."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache
from typing import Any

from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.calculus import derivative, substituted
from sosctrl.algebra.extremes import WORK, range_of
from sosctrl.algebra.intervals import Sides
from sosctrl.algebra.terms import SMOOTH, Term, applied, number, subterms, variable
from sosctrl.relaxation.lifting import Lifter

_WIDEST_EXPONENT = 20  # over more, a state would spend most of its time within rounding of its bound
_MAX_CENTRE_TEXT = 2_000


@dataclass(frozen=True)
class Design:
    """Any design gives a valid stand-in. Only its strength and its size depend on these.

    `exact` prefers relations to enclosures for fractions and roots. `added_states` makes smooth functions of the
    states into states. `coordinates` maps a name to the order of the root that replaces it, or 0 for its
    logarithm. Enclosures are finer at a higher `level`, and have no error at the `centre`.
    """

    exact: bool = False
    added_states: bool = False
    coordinates: Mapping[str, int] = field(default_factory=dict)
    centre: Mapping[str, Fraction] = field(default_factory=dict)
    level: int = 0

    def to_dict(self) -> dict[str, Any]:
        """The choices that the numbers of a recipe do not already show."""
        return {
            "added_states": self.added_states,
            "coordinates": dict(self.coordinates),
            "centre": {name: str(value) for name, value in self.centre.items()},
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Design":
        """Undo `to_dict`."""
        if not all(type(order) is int for order in data["coordinates"].values()):
            raise ValueError("its stand-in has a coordinate of no known kind")
        centre = {}
        for name, text in data["centre"].items():
            numerator, _, denominator = text[:_MAX_CENTRE_TEXT].partition("/")
            centre[name] = Fraction(int(numerator), int(denominator or 1))
        return cls(False, bool(data["added_states"]), dict(data["coordinates"]), centre)


def state_test(moving: range, box: Sides) -> Callable[[Term], bool]:
    """The test of whether a term can be a state: a function of the `moving` variables with a bounded derivative."""

    @cache
    def is_state(term: Term) -> bool:
        is_atom = term.op in SMOOTH or (term.op == "power" and 0 < term.value < 1)
        if not (is_atom and term.is_smooth and term.variables and term.variables <= set(moving)):
            return False
        try:
            if term.op in ("exp", "tanh"):
                low, high = range_of(term.args[0], box, WORK // 50)
                if high - low > _WIDEST_EXPONENT:
                    return False
            for index in term.variables:
                range_of(derivative(term, index), box, WORK // 50)
        except NoValue:
            return False
        return True

    return is_state


def free_waves(terms: Sequence[Term], inputs: range) -> set[Term]:
    """The sines and cosines of each input that occurs nowhere else. They can take its place."""
    waves = [part for part in subterms(*terms) if part.op in ("sin", "cos")]
    free, elsewhere = set(), variable(inputs.stop)
    for index in inputs:
        mine = [wave for wave in waves if wave.variables == {index}]
        if len({wave.args[0] for wave in mine}) == 1:
            hidden = {wave: applied(wave.op, elsewhere) for wave in mine}
            if not any(index in substituted(term, hidden).variables for term in terms):
                free.update(mine)
    return free


def tie_circles(lifter: Lifter) -> None:
    """Hold each sine and cosine of one angle to the arc that the angle covers."""
    untied = [extra.term for extra in lifter.extras.made if extra.role != "error"]
    for sine in untied:
        if sine.op != "sin" or (cosine := applied("cos", sine.args[0])) not in untied:
            continue
        s, c = (lifter.polynomial(wave, "An angle") for wave in (sine, cosine))
        low, high = lifter.ledger.range(sine.args[0])
        chords = []
        if high - low < 2 * math.pi:
            middle = float(low + high) / 2
            towards = [Fraction(round(wave(middle) * 4096), 4096) for wave in (math.sin, math.cos)]
            along = number(towards[0]) * sine + number(towards[1]) * cosine
            chords.append(lifter.polynomial(along - number(lifter.ledger.range(along)[0]), "An angle"))
        for wave in (sine, cosine):
            lifter.extras.tie(wave, nonnegative=tuple(chords), zero=(s**2 + c**2 - 1,))
