"""A designed law, with its value function, its certificate and the report on how it fares."""

import html
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import sympy as sp

from sosctrl.dynamics.model import model_of
from sosctrl.dynamics.simulation.feedback_law import DesignedFor, FeedbackLaw
from sosctrl.dynamics.starts import saved_starts
from sosctrl.errors import InvalidInput, option
from sosctrl.files import PathLike
from sosctrl.hjb.certificate import Certificate
from sosctrl.laws.report import LawReport
from sosctrl.problem.envelope import damage, plain, retrieve, store
from sosctrl.problem.posed import left_out
from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.problem.syntax.display import Lines, Summarised
from sosctrl.problem.syntax.outward import lower_text
from sosctrl.problem.syntax.text import number_text, point_text, to_text, with_unit
from sosctrl.problem.values import Named


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Law(FeedbackLaw):
    """A feedback law from `synthesize`. It is meant to be applied until the target is reached."""

    starts: Starts
    certificate: Certificate
    report: LawReport
    method: str
    timed_out: bool

    # The bound holds for every law, so it says nothing of this one's coefficients.
    on_trust: ClassVar[tuple[str, ...]] = (
        "feedback",
        "timed_out",
        *(f"report.{field.name}" for field in fields(LawReport) if field.name != "mean_lower_bound"),
    )

    def __init__(
        self,
        law: FeedbackLaw,
        starts: Starts,
        certificate: Certificate,
        report: LawReport,
        method: str,
        timed_out: bool = False,
    ) -> None:
        vars(self).update(
            vars(law),
            starts=starts,
            certificate=certificate,
            report=report,
            method=method,
            timed_out=timed_out,
        )

    @property
    def lower_bound(self) -> float:
        """The checked bound on the mean cost of any law."""
        return self.report.mean_lower_bound

    @property
    def value_function(self) -> sp.Expr:
        """The subsolution v that the design started from, in the user's units."""
        if not self.certificate.cases:  # the time ran out, and the cost's floor is a subsolution too
            return sp.Float(self.lower_bound)
        return self.certificate.cases[0].value_function()

    @property
    def designed_for(self) -> DesignedFor:
        """Its starts and its value function."""
        return DesignedFor(self.starts, function=self.value_function)

    def to_dict(self) -> dict[str, Any]:
        """The JSON form. Each `feedback` is to be clipped to its `limits`, unless its input is in `switching`."""
        feedback = {name: to_text(law) for name, law in self.polynomials.items()}
        rest = {"limits": self.problem.inputs, "switching": self.switching, "method": self.method}
        return plain(
            {
                "feedback": feedback,
                **rest,
                "starts": self.starts.to_dict(),
                "report": self.report,
                "timed_out": self.timed_out,
                "message": left_out(self.problem),
            }
        )

    def save(self, path: PathLike) -> None:
        """Write it with its problem and certificate."""
        store(path, "law", self.problem, self.to_dict() | {"certificate": self.certificate.to_dict()})

    @classmethod
    def load(cls, path: PathLike) -> "Law":
        """Read a saved law."""
        kind, problem, data = retrieve(path)
        if kind != "law":
            raise InvalidInput(
                f"{path} holds no law but a saved {kind[:40]}. Write one with synthesize(...).save."
            )
        with damage(path):
            return cls.from_saved(problem, data)

    @classmethod
    def from_saved(cls, problem: Problem, data: dict[str, Any]) -> "Law":
        """Undo `save`."""
        report = data["report"]
        named = {"constant": Named(report["constant"]), "failures": tuple(map(Named, report["failures"]))}
        return cls(
            FeedbackLaw(problem, data["feedback"], data["switching"]),
            saved_starts(problem, data["starts"]),
            Certificate.from_dict(problem, data["certificate"]),
            LawReport(**report | named),
            data["method"],
            bool(data.get("timed_out")),
        )

    def verify(self) -> list[str]:
        """The objections to its lower bound; none if it holds. The rest of the report is sampled."""
        return self.certificate.objections(self.report.mean_lower_bound, self.starts)

    def _repr_html_(self) -> str:  # type: ignore[override]
        """The formula, which Jupyter typesets, over how the law fared."""
        return f"<p>{html.escape(self._repr_latex_())}</p>{Summarised._repr_html_(self)}"

    def _summary(self) -> tuple[str, Lines]:
        problem, report, lines = self.problem, self.report, super()._summary()[1]

        def cost(value: float | None, reached: int) -> str:
            if value is None:
                return "none"
            if reached < report.samples:
                return f"{number_text(value)} over those that arrive"
            bound = report.mean_lower_bound
            return number_text(value) + (f", {value / bound:.3f} times the bound" if bound > 0 else "")

        cut = self.starts.region is not None and len(self.starts.points)
        over = f" over {cut} sampled starts that meet the constraints" if cut else ""
        corners = f", {report.corners_reached} of {report.corners} corners" if report.corners else ""
        constant = f"{point_text(report.constant, problem.units, 4)}: {report.constant_reached:,} arrive"
        arrivals = f"{report.reached:,} of {report.samples:,} fresh samples{corners} (sampled, not proved)"
        lines += [
            ("arrivals", arrivals if report.samples else "unknown: there was no time to run the law"),
            ("mean cost", cost(report.mean_cost, report.reached)),
            ("lower bound", f"{lower_text(report.mean_lower_bound)} on the mean{over}, checked exactly"),
        ]
        if report.samples:
            constant_cost = cost(report.constant_mean_cost, report.constant_reached)
            lines.append(("best constant", f"{constant}, mean cost {constant_cost}"))
        if report.latest_arrival is not None and problem.final_time == "free":
            after = f"the cost stops; left on, the law keeps {report.stayed:,} of them in the target to the horizon"
            lines += [
                ("latest arrival", with_unit(report.latest_arrival, problem.time_unit, 4)),
                ("on arrival", after),
            ]
        lines += [("fails from", point_text(start, problem.units)) for start in report.failures[:5]]
        if report.failures:
            richer = f"another {option('--law-degree')} or {option('--time-varying')}"
            advice = f"Try a smaller region, a longer horizon, {richer}."
            constraints = model_of(problem).constraints
            if (constraints.is_equality & constraints.holding(model_of(problem).inputs)).any():
                advice = (
                    "A tuned law does not keep to an equality on its inputs. Use it to eliminate one of them."
                )
            lines.append(
                (
                    "note",
                    f"{len(report.failures)} starts fail; {option('--json', 'report.failures')} lists them. {advice}",
                )
            )
        if note := left_out(problem):
            lines.append(("note", note))
        if self.timed_out:
            lines.append(("note", "The time limit ended the design, so a higher one may give a better law."))
        return f"{problem.name or 'Problem'}: {self.method} law", lines
