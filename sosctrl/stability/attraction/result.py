"""The result of the search for a region of attraction: what it claims, its file and its check."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.algebra.numbers import exact, outward
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.files import PathLike
from sosctrl.problem import statement
from sosctrl.problem.envelope import plain, store
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.display import Lines, Summarised
from sosctrl.problem.syntax.outward import upper_text
from sosctrl.problem.syntax.text import in_full, number_text, to_text
from sosctrl.problem.values import Interval, Named, number
from sosctrl.proofs.attraction.certificates import Attraction, Shell
from sosctrl.proofs.attraction.linearised import ExactRates, Instability
from sosctrl.proofs.attraction.saved import instability_to_dict, saved_attraction, saved_instability
from sosctrl.proofs.attraction.square_roots import SquareRoots
from sosctrl.proofs.closed_loop import unsupported
from sosctrl.stability.given_law import feedback_text, law_from_text

# Of V or a law. It is printed exactly or not at all, since a rounded one bounds another region.
_SHOWN_CHARACTERS = 600
_LIMITS = {
    "equilibrium": "converges to the equilibrium",
    "own_equilibrium": "converges to the equilibrium for its own values of the parameters",
    "inner_set": "converges to the inner set",
}


def claim_text(converges_to: str | None) -> str:
    """The conclusion in words."""
    if converges_to is None:
        return (
            "Every run from the region stays in it, and the equilibrium is stable, checked exactly. "
            "Convergence is not proved."
        )
    return f"Every run from the region stays in it and {_LIMITS[converges_to]}, checked exactly."


@dataclass(frozen=True, eq=False, repr=False)
class LyapunovProof(Summarised):
    """If `proved`: every run from a point within the bounds with `lyapunov` <= `level` stays so, and converges.

    It converges to the set where `lyapunov` <= `inner_level`. `converges_to` says whether that is all (`inner_set`),
    or whether it converges to the `equilibrium`, or to its `own_equilibrium` where parameters move that. If `stable`,
    runs stay in the region and the equilibrium is stable. If `unstable`, that is proved. A claim holds for all constant
    values of the uncertain parameters and all disturbances, from the points that meet the equality constraints of
    `problem`. Those include the conserved sums that were found. `volume` is that of the region, by sampling.
    """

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
    converges_to: str | None = None
    instability: Instability | None = None
    timed_out: bool = False
    roots: SquareRoots | None = None  # the coordinates of `attraction`, unless they are the states

    @property
    def on_trust(self) -> tuple[str, ...]:
        """The keys that `verify` does not establish. A claim by shells does not rest on its `equilibrium`."""
        numerical = (
            ("eigenvalue",) if self.instability else ("equilibrium",) * isinstance(self.attraction, Shell)
        )
        return ("volume", "message", "timed_out", *numerical)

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
        if self.attraction is None:
            return None
        return self.roots.function(self.attraction.formula) if self.roots else self.attraction.formula

    @property
    def local_domain(self) -> Named[Interval]:
        """A box that holds the region."""
        return self._in_states(self.attraction.local.box) if self.attraction else self.problem.bounds

    def _in_states(self, box: Named[Interval]) -> Named[Interval]:
        if self.roots is None:
            return box
        low, high = (self.roots.point({x: exact(ends[k]) for x, ends in box.items()}) for k in (0, 1))
        return Named((x, outward(low[x], high[x])) for x in box)

    @property
    def level(self) -> float | None:
        """The region is where V is at most this."""
        return self.attraction.level if self.attraction else None

    @property
    def equalities(self) -> list[str]:
        """The equality constraints, which the starts meet."""
        return [to_text(relation) for relation in self.problem.constraints if relation.rel_op == "=="]

    @property
    def conditions(self) -> Lines:
        """What is claimed, with all that limits it, as labelled lines."""
        if self.attraction is None:
            values = self.instability.point.items() if self.instability else ()
            at = ", ".join(
                f"{name} = {to_text(sp.Rational(x))}" for name, x in values if name not in self.problem.states
            )
            claim = [("claim", f"The equilibrium is unstable{at and ' at '}{at}.")]
            return [*claim, *self._unused_assumptions()] if self.instability else []
        starts = [("starts", f"where {' and '.join(self.equalities)}")] if self.equalities else []
        return [("claim", claim_text(self.converges_to)), *starts, *self._signals()]

    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        return plain(
            {
                "status": self.status,
                "equilibrium": self.equilibrium,
                "lyapunov": None if self.lyapunov is None else to_text(self.lyapunov),
                "level": self.level,
                "inner_level": self.inner_level,
                "converges_to": self.converges_to,
                "equalities": self.equalities,
                "volume": self.volume,
                "eigenvalue": None
                if self.eigenvalue is None
                else [self.eigenvalue.real, self.eigenvalue.imag],
                "counterexample": self.counterexample,
                "feedback": feedback_text(self.law),
                **({"memory": self.law.texts()["memory"]} if self.law and self.law.memory else {}),
                "timed_out": self.timed_out,
                "message": self.message,
            }
        )

    def save(self, path: PathLike) -> None:
        """Write it with its problem, law and certificate."""
        store(path, "lyapunov", self.problem, self._saved())

    def _saved(self) -> dict[str, Any]:
        certificate = self.instability and instability_to_dict(self.instability)
        if self.attraction:
            certificate = self.attraction.to_dict()
            if self.roots:
                certificate |= {
                    "roots": list(self.roots.scales),
                    "function": to_text(self.attraction.formula),
                }
        return self.to_dict() | {"certificate": plain(certificate)}

    def __reduce_ex__(self, protocol: Any) -> Any:
        # SymPy's polynomial rings do not pickle, so a certificate goes as it does into a file.
        if self.attraction is None:
            return super().__reduce_ex__(protocol)
        return LyapunovProof.from_saved, (self.problem, self._saved())

    @classmethod
    def from_saved(cls, problem: Problem, data: dict[str, Any]) -> "LyapunovProof":
        """Undo `save`."""
        law, certificate = law_from_text(problem, data["feedback"], data.get("memory")), data["certificate"]
        claim = cls(
            problem, law, str(data["status"]), str(data["message"]), timed_out=bool(data.get("timed_out"))
        )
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
        if certificate.get("method") == "chetaev":
            instability = saved_instability(certificate)
            point = Named((x, instability.point[x]) for x in problem.states)
            return replace(
                claim, point=point, instability=instability, eigenvalue=complex(*data["eigenvalue"])
            )
        roots, system, text = None, problem, data["lyapunov"]
        if "roots" in certificate:
            roots = SquareRoots(problem, law, certificate["roots"])
            system, text = roots.problem, certificate["function"]
            law = law and FeedbackLaw(system, roots.feedback)
        formula = statement.expression(text, system.scope, "The Lyapunov function")
        attraction = saved_attraction(system, law, formula, number(data["level"], "level"), certificate)
        point = (roots.point if roots else Named)(attraction.local.equilibrium)
        if isinstance(attraction, Shell):  # its V may be centred elsewhere
            point = Named((x, exact(number(data["equilibrium"][x], x))) for x in problem.states)
        inner_level = None if data["inner_level"] is None else number(data["inner_level"], "inner_level")
        return replace(
            claim,
            point=point,
            attraction=attraction,
            roots=roots,
            inner_level=inner_level,
            converges_to=data.get("converges_to", "inner_set" if inner_level else "equilibrium"),
            volume=None if data["volume"] is None else float(data["volume"]),
        )

    def verify(self) -> list[str]:
        """The objections to the proof, from an exact check; none if it holds."""
        if reason := unsupported(self.problem, self.law, forever=True):
            return [reason]
        if self.status == "unstable" and self.instability is not None:
            holds = self.instability.holds(ExactRates(self.problem, self.law))
            return [] if holds else ["The certificate does not prove that the equilibrium is unstable."]
        if self.status not in ("proved", "stable") or self.attraction is None:
            return ["It holds no proof of a region of attraction."]
        if reason := self.attraction.local.objection:
            return [reason]
        if (conclusion := self.attraction.conclusion) is None:
            return [
                f"The certificate does not prove that V decreases up to the level {self.level!r}, within bounds."
            ]
        if conclusion.converges_to != self.converges_to or self.proved != (self.converges_to is not None):
            return [f"That is not what its certificate proves. {claim_text(conclusion.converges_to)}"]
        inner, stated = conclusion.inner_level, self.inner_level
        if not (
            inner is stated if inner is None or stated is None else inner <= stated < self.attraction.level
        ):
            return [f"The inner level that is proved is {inner!r}, not {stated!r}."]
        return []

    def _summary(self) -> tuple[str, Lines]:
        lines = []
        for name, formula in self.law.exact.items() if self.law else ():
            ends = ", ".join(map(in_full, self.problem.inputs[name]))
            text = _formula_text(formula, "feedback")
            lines.append(
                (
                    name,
                    f"by the sign of {text}"
                    if self.law and name in self.law.switching
                    else f"clip({text}, {ends})",
                )
            )
        if self.point is not None:
            lines.append(("equilibrium", self._equilibrium_text(self.point)))
        if self.attraction:
            lines += self._region_lines(self.attraction)
        lines += self._unused_assumptions()
        if self.timed_out:
            lines.append(("timed out", "the time limit ended the search, so more time may prove more"))
        return f"Region of attraction: {self.status.replace('_', ' ')}", [*lines, ("note", self.message)]

    def _equilibrium_text(self, point: Named[Fraction]) -> str:
        """Exactly if runs converge to this very point, and otherwise to the digits that tell it from its region."""
        units, is_exact = self.problem.units, self.converges_to == "equilibrium"
        box, parts = self.local_domain, []
        for x, value in point.items():
            digits = 7 + int(np.log10(max(abs(float(value)) / (box[x][1] - box[x][0]), 1)))
            text = to_text(sp.Rational(value)) if is_exact else f"{float(value):.{min(digits, 17)}g}"
            parts.append(f"{x} {'=' if Fraction(text) == value else '≈'} {text} {units.get(x, '')}".rstrip())
        moves = isinstance(self.attraction, Shell) and (self.problem.uncertain or self.problem.disturbances)
        return ", ".join(parts) + (", at the nominal values" if moves else "")

    def _unused_assumptions(self) -> Lines:
        is_limited = self.instability and self.problem.assumptions
        return [("assumptions", "not used: the runs that leave may break them")] if is_limited else []

    def _signals(self) -> Lines:
        problem, lines = self.problem, []
        if problem.uncertain:
            lines.append(("parameters", f"any constant {_box_text(problem.uncertain)}"))
        if problem.disturbances:
            signals = Named((name, w.bounds) for name, w in problem.disturbances.items())
            lines.append(("disturbances", f"any signal {_box_text(signals)}"))
        if problem.assumptions:
            lines.append(("assumptions", "not used: the claim holds without them"))
        return lines

    def _region_lines(self, attraction: Attraction) -> Lines:
        problem, text = self.problem, _formula_text(self.lyapunov, "lyapunov")
        on = f", where {' and '.join(self.equalities)}" if self.equalities else ""
        lines = [
            ("V", text),
            ("region", f"V <= {in_full(attraction.level)}, within the bounds{on}"),
        ]
        if self.converges_to == "inner_set" and self.inner_level is not None:
            digits = 3 if abs(self.inner_level) < 1e-3 * abs(attraction.level) else 12
            last = (
                attraction.further[-1:] if isinstance(attraction, Shell) and not problem.disturbances else ()
            )
            within = "".join(
                f", which lies within {_box_text(self._in_states(shell.local.box))}"
                for shell in last
                if self.inner_level <= shell.level
            )
            lines.append(("inner set", f"V <= {upper_text(self.inner_level, digits)}{within}"))
        lines += self._signals()
        if self.volume is not None:
            share = self.volume / np.prod(np.ptp(list(problem.bounds.values()), axis=1))
            lines.append(
                ("volume", f"{number_text(self.volume, 4)}, {100 * share:.3g}% of the bounds (sampled)")
            )
        return lines


def _formula_text(formula: sp.Expr, key: str) -> str:
    if len(text := to_text(formula)) <= _SHOWN_CHARACTERS:
        return text
    return f"an expression of {len(sp.Add.make_args(formula))} terms, which the JSON key {key} has"


def _box_text(box: Named[Interval]) -> str:
    return ", ".join(f"{name} in [{in_full(low)}, {in_full(high)}]" for name, (low, high) in box.items())
