"""Certificates of a region or of instability, from the plain data of a saved file. Nothing is checked here."""

from fractions import Fraction
from typing import Any

import sympy as sp

from sosctrl.problem import statement
from sosctrl.problem.feedback.law import StatedLaw
from sosctrl.problem.problem import Problem
from sosctrl.problem.values import Named, number, positive
from sosctrl.proofs.attraction.certificates import Attraction, Contraction, LaSalle, Shell, Stability
from sosctrl.proofs.attraction.linearised import Instability
from sosctrl.proofs.attraction.local_loop import LocalLoop, covered
from sosctrl.proofs.attraction.weighted import WeightedCentre
from sosctrl.proofs.closed_loop import saved_closed_loop
from sosctrl.proofs.inequality import StrictPositivity
from sosctrl.proofs.local_domain import saved_local_domain


def saved_attraction(
    problem: Problem, law: StatedLaw | None, formula: sp.Expr, level: float, data: dict[str, Any]
) -> Attraction:
    """Undo `Attraction.to_dict`. Raises ValueError, or the like, on malformed data."""
    box = saved_local_domain(problem, data["window"])
    loop = saved_closed_loop(problem, law, data["stand_in"], covering=covered(problem, formula), bounds=box)
    local = LocalLoop(loop, Named((x, _ratio(data["centre"][x])) for x in problem.states), box)
    witnesses = tuple(StrictPositivity.from_dict(entry, loop.ring.ngens) for entry in data["witnesses"])
    weighted, semidefinite = (
        WeightedCentre.from_dict(data[key], local.point) if data.get(key) else None
        for key in ("weighted", "semidefinite")
    )
    shared = (local, formula, level, witnesses, weighted)
    match data.get("method"):
        case None:
            return Attraction(*shared)
        case "stability":
            return Stability(*shared, semidefinite)
        case "lasalle":
            second = statement.expression(data["second"], problem.scope, "The second function")
            return LaSalle(*shared, semidefinite, number(data["multiple"], "multiple"), second)
        case "shells":
            further: list[Any] = []
            for outer, entry in zip([data, *data["further"]], data["further"]):
                plain = entry | {"method": "shells", "further": [], "contraction": None}
                further.append(
                    saved_attraction(problem, law, formula, number(outer["inner"], "inner"), plain)
                )
            contraction = _contraction(problem, law, data["contraction"]) if data["contraction"] else None
            return Shell(*shared, number(data["inner"], "inner"), tuple(further), contraction)
    raise ValueError("its certificate is of no known method")


def saved_instability(data: dict[str, Any]) -> Instability:
    """Undo `instability_to_dict`."""
    point = {name: _ratio(text) for name, text in data["centre"].items()}
    matrix = [[number(entry, "An entry of P") for entry in row] for row in data["matrix"]]
    return Instability(
        point, [positive(gain, "A gain") for gain in data["gains"]], number(data["shift"], "shift"), matrix
    )


def instability_to_dict(claim: Instability) -> dict[str, Any]:
    """Plain data."""
    centre = {name: str(value) for name, value in claim.point.items()}
    return {
        "method": "chetaev",
        "centre": centre,
        "gains": claim.gains,
        "shift": claim.shift,
        "matrix": claim.matrix,
    }


def _contraction(problem: Problem, law: StatedLaw | None, data: dict[str, Any]) -> Contraction:
    centres = tuple(statement.expression(text, problem.scope, "An equilibrium") for text in data["centres"])
    radii, gains = (tuple(positive(value, key) for value in data[key]) for key in ("radii", "gains"))
    return Contraction(law, centres, radii, gains, tuple(data["pieces"]))


def _ratio(text: Any) -> Fraction:
    numerator, _, denominator = str(text).partition("/")
    return Fraction(int(numerator), int(denominator or 1))
