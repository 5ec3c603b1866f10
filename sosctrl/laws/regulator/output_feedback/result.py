"""A tuned law that holds a set point under disturbances, with the proof of what it keeps."""

from dataclasses import replace
from typing import Any

import sympy as sp

from sosctrl.algebra.numbers import exact
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.laws.regulator.evidence import Evidence
from sosctrl.laws.regulator.output_feedback.claims import claimed, proved_ranges
from sosctrl.laws.regulator.output_feedback.report import TuningReport
from sosctrl.laws.regulator.output_feedback.summary import summary_of
from sosctrl.laws.regulator.result import Regulator
from sosctrl.laws.regulator.specification import specification_of
from sosctrl.problem import statement
from sosctrl.problem.envelope import plain
from sosctrl.problem.feedback.form import LawForm
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.display import Lines
from sosctrl.problem.syntax.text import replaced
from sosctrl.problem.values import Interval, Named
from sosctrl.proofs.barriers.premises import Premises
from sosctrl.proofs.regulator.specification import Specification
from sosctrl.stability.barriers.results.conditions import condition_lines
from sosctrl.stability.barriers.results.safety_proof import SafetyProof

_OF_A_PROOF = ("proved_margins", "certificate")


class TunedRegulator(Regulator):
    """What `regulate` gives for a problem with disturbances or sensors. `form` holds its formulas and `gains`.

    If the status is `proved`, then every run from the region keeps the bounds, the constraints, what is `kept` and the
    `ranges` for ever, under every disturbance and sensor error within its bounds. If it is `sampled`, a search found
    no run that breaks them. It has no bounds on its cost, since runs do not settle.
    """

    form: LawForm | None
    safety: SafetyProof | None
    report: TuningReport | None  # type: ignore[assignment]

    def __init__(
        self,
        task: Specification,
        form: LawForm | None,
        message: str,
        safety: SafetyProof | None = None,
        report: TuningReport | None = None,
        timed_out: bool = False,
    ) -> None:
        law = None if form is None else FeedbackLaw(task.problem, **form.arguments())
        super().__init__(task, law, Evidence(), message, None, "tuned" if form else None, None, timed_out)
        vars(self).update(form=form, safety=safety, report=report)

    @property
    def status(self) -> str:
        """`proved`, `sampled` or `not_found`."""
        return "not_found" if self.form is None else "proved" if self.safety else "sampled"

    @property
    def on_trust(self) -> tuple[str, ...]:
        """The keys that `verify` does not establish: how the law was found, and how it fares."""
        return (
            "equilibrium",
            "at",
            "weights",
            "using",
            "gain_bounds",
            "report",
            "message",
            "method",
            "timed_out",
        )

    @property
    def gains(self) -> Named[float]:
        """The value of each."""
        return Named((name, gain.value) for name, gain in (self.form.gains if self.form else {}).items())

    @property
    def conditions(self) -> Lines:
        """All that limits the claim, as labelled lines."""
        return condition_lines(Premises(self.problem, self if self.form else None, self.starts))

    @property
    def domain(self) -> Named[Interval]:
        """A box that no run from the region leaves, if that is proved; and else the bounds."""
        box = self.safety.box.box if self.safety and self.safety.box else self.problem.bounds
        return Named((name, box[name]) for name in self.problem.states)

    @property
    def ranges(self) -> Named[Interval] | None:
        """If proved, what each quantity of the set point stays within for ever."""
        return None if self.safety is None else proved_ranges(self.task, self.safety)

    @property
    def in_deviations(self) -> Named[sp.Expr]:
        """Each of `polynomials`, with every gain kept apart from what it multiplies."""
        assert self.polynomials and self.form
        scope = self.problem.scope | {
            name: sp.Symbol(name) for name in (*self.problem.sensors, *self.memory, *self.gains)
        }
        known = {
            scope[name]: sp.Rational(exact(x)) for name, x in {**self.problem.constants, **self.gains}.items()
        }

        def apart(term: sp.Expr) -> sp.Expr:
            factors = [replaced(factor, known) for factor in sp.Mul.make_args(term)]
            number = sp.Float(float(sp.Mul(*(factor for factor in factors if factor.is_number))))
            others = [
                statement.with_floats(f) if not f.is_Add else _unit_led(f) for f in factors if not f.is_number
            ]
            return sp.Mul(number, *others, evaluate=False)

        terms = {
            u: sp.Add.make_args(statement.expression(self.form.formulas[u], scope, u))
            for u in self.problem.inputs
        }
        ordered = {
            u: sorted(map(apart, each), key=lambda term: (len(term.free_symbols), str(term.free_symbols)))
            for u, each in terms.items()
        }
        return Named((u, sp.Add(*each, evaluate=False)) for u, each in ordered.items())

    @property
    def terms(self) -> int:
        """The number of terms in its longest formula."""
        return max(len(sp.Add.make_args(formula)) for formula in self.in_deviations.values())

    def _summary(self) -> tuple[str, Lines]:
        return summary_of(self)

    def to_dict(self) -> dict[str, Any]:
        """The JSON form. Each `feedback` is to be clipped to its `limits`."""
        task, stated = (
            self.task,
            self.form.arguments() if self.form else {"polynomials": None, "memory": None},
        )
        names = (
            "lyapunov",
            "value_function",
            "lower_bound",
            "upper_bound",
            "gap",
            "ranges",
            "domain",
            "tolerance",
        )
        return plain(
            {"status": self.status, "equilibrium": self.equilibrium, "feedback": stated["polynomials"]}
            | {"memory": stated["memory"], "form": self.form and self.form.to_table() | {"gains": self.gains}}
            | {"gain_bounds": self.form and {name: gain.bounds for name, gain in self.form.gains.items()}}
            | {
                name: getattr(self, name)
                for name in (*names, "kept", "report", "method", "message", "timed_out")
            }
            | {"at": task.at, "weights": task.weights, "using": task.using, "keep": task.keep}
            | {"limits": self.problem.inputs, "starts": self.starts.to_dict()}
        )

    def _saved(self) -> dict[str, Any]:
        proof = self.safety and self.safety.saved()
        return self.to_dict() | {"certificate": proof and {key: proof[key] for key in _OF_A_PROOF}}

    @classmethod
    def from_saved(cls, problem: Problem, data: dict[str, Any]) -> "TunedRegulator":
        """Undo `save`. The claim comes from the regulator, so that a proof of anything else cannot stand in for it."""
        task = specification_of(problem, data["at"], data["weights"], data["using"], data["keep"])
        task = replace(
            task, equilibrium=Named((name, exact(x)) for name, x in (data["equilibrium"] or {}).items())
        )
        form, safety = None, None
        if table := data["form"]:
            gains = {
                name: {"value": x, "bounds": data["gain_bounds"][name]} for name, x in table["gains"].items()
            }
            form = LawForm.of_table(problem, table | {"gains": gains})
        if form and data["certificate"]:
            law = FeedbackLaw(problem, **form.arguments())
            claim = SafetyProof(
                Premises(problem, law, task.starts), law, claimed(task), (), "proved"
            ).to_dict()
            safety = SafetyProof.from_saved(
                problem, claim | {key: data["certificate"][key] for key in _OF_A_PROOF}
            )
        report = data["report"] and TuningReport.from_dict(data["report"])
        return cls(task, form, str(data["message"]), safety, report, bool(data["timed_out"]))

    def verify(self) -> list[str]:
        """The objections to its claims, from exact checks; none if they hold. The report is only simulated."""
        return self.safety.verify() if self.safety else [f"It holds no proof: its status is {self.status}."]


def _unit_led(total: sp.Expr) -> sp.Expr:
    """A sum with floats, but for coefficients of 1."""
    return sp.Add(
        *(
            term if abs(term.as_coeff_Mul()[0]) == 1 and term.free_symbols else statement.with_floats(term)
            for term in total.args
        )
    )
