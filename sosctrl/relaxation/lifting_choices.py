"""The choices that make a relaxation."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

_MAX_CENTRE_TEXT = 2_000  # characters of a saved fraction; a longer one would only slow the check


@dataclass(frozen=True)
class Lifting:
    """Any choices give a valid relaxation. Only its strength and its size depend on these.

    `exact` prefers relations to enclosures for fractions and roots. `added_states` makes smooth functions of the
    states into states. `coordinates` maps a name to the order of the root that replaces it, or 0 for its
    logarithm. Enclosures are finer at a higher `level`, and have no error at the `centre`. A `polyhedral` relaxation
    is affine, and has only linear lifting constraints.
    """

    exact: bool = False
    added_states: bool = False
    coordinates: Mapping[str, int] = field(default_factory=dict)
    centre: Mapping[str, Fraction] = field(default_factory=dict)
    level: int = 0
    polyhedral: bool = False

    def to_dict(self) -> dict[str, Any]:
        """The choices that the saved numbers do not already show."""
        return {
            "added_states": self.added_states,
            "coordinates": dict(self.coordinates),
            "centre": {name: str(value) for name, value in self.centre.items()},
        } | ({"polyhedral": True} if self.polyhedral else {})

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Lifting":
        """Undo `to_dict`."""
        if not all(type(order) is int for order in data["coordinates"].values()):
            raise ValueError("its relaxation has a coordinate of no known kind")
        centre = {}
        for name, text in data["centre"].items():
            numerator, _, denominator = text[:_MAX_CENTRE_TEXT].partition("/")
            centre[name] = Fraction(int(numerator), int(denominator or 1))
        return cls(
            added_states=bool(data["added_states"]),
            coordinates=dict(data["coordinates"]),
            centre=centre,
            polyhedral=bool(data.get("polyhedral")),
        )
