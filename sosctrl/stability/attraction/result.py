"""The result of the search for a region of attraction: what it claims, its file and its check."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.files import PathLike
from sosctrl.problem import statement
from sosctrl.problem.envelope import plain, store
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.display import Lines, Summarised
from sosctrl.problem.syntax.outward import upper_text
from sosctrl.problem.syntax.text import number_text, point_text, replaced, rounded, to_text
from sosctrl.problem.values import Named, number
from sosctrl.proofs.attraction import Attraction, Surroundings, covered
from sosctrl.proofs.closed_loop import saved_closed_loop, unsupported
from sosctrl.proofs.inequality import Witness
from sosctrl.proofs.local_domain import saved_local_domain
from sosctrl.stability.given_law import feedback_text, saved_law

_SHOWN_TERMS = 15


@dataclass(frozen=True, eq=False, repr=False)
class LyapunovProof(Summarised):
    """If `proved`: every point within the bounds with `lyapunov` <= `level` stays so, and converges.

    It converges to the set where `lyapunov` <= `inner_level`, which is 0 if that is the equilibrium itself. Under
    equality constraints the claim is for the points that meet them. `volume` is that of the region, by sampling.
    """

    on_trust: ClassVar[tuple[str, ...]] = ("volume", "message")

    problem: Problem
    law: FeedbackLaw | None
    status: str
    message: str = ""
    point: Named[Fraction] | None = None
    attraction: Attraction | None = None
    inner_level: float | None = None
    volume: float | None = None
    eigenvalue: complex | None = None
    counterexample: Named[float] | None = None

    @property
    def proved(self) -> bool:
        """Whether the status is `proved`."""
        return self.status == "proved"

    @property
    def equilibrium(self) -> Named[float] | None:
        """The states at the equilibrium, if one was found."""
        return None if self.point is None else Named((x, float(value)) for x, value in self.point.items())

    @property
    def lyapunov(self) -> sp.Expr | None:
        """V, with exact coefficients."""
        return self.attraction.formula if self.attraction else None

    @property
    def level(self) -> float | None:
        """The region is where V is at most this."""
        return self.attraction.level if self.attraction else None

    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        return plain(
            {
                "status": self.status,
                "equilibrium": self.equilibrium,
                "lyapunov": None if self.lyapunov is None else to_text(self.lyapunov),
                "level": self.level,
                "inner_level": self.inner_level,
                "volume": self.volume,
                "eigenvalue": None
                if self.eigenvalue is None
                else [self.eigenvalue.real, self.eigenvalue.imag],
                "counterexample": self.counterexample,
                "feedback": feedback_text(self.law),
                "message": self.message,
            }
        )

    def save(self, path: PathLike) -> None:
        """Write it with its problem, law and certificate."""
        certificate = None
        if self.attraction:
            place = self.attraction.place
            certificate = {
                "centre": {x: str(value) for x, value in place.equilibrium.items()},
                "window": place.window,
                "stand_in": place.relaxation.to_dict(),
                "witnesses": [witness.to_dict() for witness in self.attraction.witnesses],
            }
        store(path, "lyapunov", self.problem, self.to_dict() | {"certificate": certificate})

    @classmethod
    def from_saved(cls, problem: Problem, data: dict[str, Any]) -> "LyapunovProof":
        """Undo `save`."""
        law, certificate = saved_law(problem, data["feedback"]), data["certificate"]
        claim = cls(problem, law, str(data["status"]), str(data["message"]))
        if certificate is None:
            point, eigenvalue, failing = (
                data[key] for key in ("equilibrium", "eigenvalue", "counterexample")
            )
            return replace(
                claim,
                point=point and Named((x, Fraction(point[x])) for x in problem.states),
                eigenvalue=eigenvalue and complex(*eigenvalue),
                counterexample=failing and Named((x, float(failing[x])) for x in problem.states),
            )
        point = Named((x, _ratio(certificate["centre"][x])) for x in problem.states)
        formula = statement.expression(data["lyapunov"], problem.scope, "The Lyapunov function")
        window = saved_local_domain(problem, certificate["window"])
        loop = saved_closed_loop(
            problem, law, certificate["stand_in"], covering=covered(problem, formula), bounds=window
        )
        witnesses = tuple(Witness.from_dict(entry, loop.ring.ngens) for entry in certificate["witnesses"])
        attraction = Attraction(
            Surroundings(loop, point, window), formula, number(data["level"], "level"), witnesses
        )
        volume = None if data["volume"] is None else float(data["volume"])
        inner_level = number(data["inner_level"], "inner_level")
        return replace(claim, point=point, attraction=attraction, inner_level=inner_level, volume=volume)

    def verify(self) -> list[str]:
        """The objections to the proof, from an exact check; none if it holds."""
        if not self.proved or self.attraction is None or self.inner_level is None:
            return ["It holds no proof of a region of attraction."]
        if reason := unsupported(self.problem, self.law, forever=True) or self.attraction.place.objection:
            return [reason]
        if (inner := self.attraction.inner_level) is None:
            return [
                f"The certificate does not prove that V decreases up to the level {self.level!r}, within bounds."
            ]
        if not inner <= self.inner_level < self.attraction.level:
            return [f"The inner level that is proved is {inner!r}, not {self.inner_level!r}."]
        return []

    def _summary(self) -> tuple[str, Lines]:
        lines = [] if self.law is None else FeedbackLaw._summary(self.law)[1]
        if self.equilibrium is not None:
            lines.append(("equilibrium", point_text(self.equilibrium, self.problem.units, 7)))
        if self.attraction:
            on = " and the equality constraints" if self.attraction.place.manifold.equalities else ""
            lines += [
                ("V", _formula_text(self.attraction.formula)),
                ("region", f"V <= {self.level:.12g}, within the bounds{on}"),
            ]
            if self.inner_level:
                digits = 3 if abs(self.inner_level) < 1e-3 * abs(self.attraction.level) else 12
                lines.append(("converges to", f"V <= {upper_text(self.inner_level, digits)}"))
            if self.volume is not None:
                share = self.volume / np.prod(np.ptp(list(self.problem.bounds.values()), axis=1))
                lines.append(
                    ("volume", f"{number_text(self.volume, 4)}, {100 * share:.3g}% of the bounds (sampled)")
                )
        return f"Region of attraction: {self.status.replace('_', ' ')}", [*lines, ("note", self.message)]


def _formula_text(formula: sp.Expr) -> str:
    terms = sp.Add.make_args(formula)
    if len(terms) > _SHOWN_TERMS:
        return f"an expression of {len(terms)} terms; --json prints it"
    decimals = {value: sp.Float(value) for value in formula.atoms(sp.Rational) if value.q > 100}
    return to_text(rounded(replaced(formula, decimals), 6))


def _ratio(text: Any) -> Fraction:
    numerator, _, denominator = str(text).partition("/")
    return Fraction(int(numerator), int(denominator or 1))
