"""A law that holds a set point, with its proofs and the report on how it fares."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import sympy as sp

from sosctrl.algebra.numbers import exact, outward
from sosctrl.dynamics.simulation.feedback_law import DesignedFor, FeedbackLaw
from sosctrl.errors import InvalidInput
from sosctrl.files import PathLike
from sosctrl.laws.regulator.evidence import Evidence
from sosctrl.laws.regulator.formulas import exact_text, terms_of, unexpanded
from sosctrl.laws.regulator.polynomials import Deviations
from sosctrl.laws.regulator.report.figures import RegulatorReport
from sosctrl.laws.regulator.report.summary import summary_of
from sosctrl.laws.regulator.specification import specification_of
from sosctrl.problem import statement
from sosctrl.problem.envelope import plain, store
from sosctrl.problem.feedback.latex import latex_of
from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.problem.syntax.display import Lines, Summarised
from sosctrl.problem.syntax.text import to_text
from sosctrl.problem.values import Interval, Named
from sosctrl.proofs.barriers.premises import Premises
from sosctrl.proofs.regulator import premises
from sosctrl.proofs.regulator.specification import Specification
from sosctrl.stability.barriers.results.conditions import condition_lines


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Regulator(FeedbackLaw):
    """A feedback law from `regulate`. It is meant to be left on.

    If the status is `proved`, then from every start of the region the law stays within the bounds, keeps what is
    `kept` and converges, at a mean cost of at most `upper_bound`. No law that does so has a mean cost below
    `lower_bound`. Convergence and the costs are for the nominal parameters, and the rest for any constant ones.
    If it is `sampled`, only simulation shows that it converges. If it is `not_found`, there is no law to apply.
    `timed_out` says that the clock, and not the method, ended some of the search.
    """

    task: Specification
    evidence: Evidence
    report: RegulatorReport | None
    method: str | None
    value_function: sp.Expr | None
    message: str
    timed_out: bool

    def __init__(
        self,
        task: Specification,
        law: FeedbackLaw | None,
        evidence: Evidence,
        message: str,
        report: RegulatorReport | None = None,
        method: str | None = None,
        value_function: sp.Expr | None = None,
        timed_out: bool = False,
    ) -> None:
        vars(self).update(vars(law) if law else {"problem": task.problem, "switching": (), "memory": Named()})
        vars(self).update(task=task, evidence=evidence, message=message, report=report)
        vars(self).update(method=method, value_function=value_function, timed_out=timed_out)

    def __getattr__(self, name: str) -> Any:
        if name in ("polynomials", "exact"):
            raise InvalidInput(f"This regulator holds no law, since its status is not_found. {self.message}")
        raise AttributeError(f"A Regulator has no attribute {name!r}.")

    @property
    def status(self) -> str:
        """`proved`, `sampled` or `not_found`."""
        if "polynomials" not in vars(self):
            return "not_found"
        return "proved" if self.evidence.proof else "sampled"

    @property
    def proved(self) -> bool:
        """Whether the status is `proved`."""
        return self.status == "proved"

    @property
    def on_trust(self) -> tuple[str, ...]:
        """The keys that `verify` does not establish. Without a proof, nothing says that the law works."""
        unproved = ("status", "feedback") if self.status == "sampled" else ()
        return (*unproved, "report", "message", "method", "value_function", "timed_out")

    @property
    def kept(self) -> tuple[str, ...]:
        """The relations of `keep` that are proved to hold for ever."""
        return self.task.keep if self.proved else ()

    @property
    def starts(self) -> Starts:
        """The region that the claims are about."""
        return self.task.starts

    @property
    def conditions(self) -> Lines:
        """All that limits the claim, as labelled lines."""
        problem = self.problem.replace(assumptions=())  # no proof here uses them
        lines = condition_lines(Premises(problem, None, self.starts))
        if problem.uncertain:
            lines.append(("nominal", "convergence, the costs and the domain are for the nominal parameters"))
        if self.tolerance:
            near = f"runs end within {self.tolerance:g} of each half-range of the domain from the equilibrium"
            lines.append(("rounding", f"{near}, and their cost counts until they first come so near"))
        return lines

    @property
    def equilibrium(self) -> Named[float] | None:
        """Every state and input at rest, if the set point can be held."""
        return Named((name, float(value)) for name, value in self.task.equilibrium.items()) or None

    @property
    def lower_bound(self) -> float:
        """No law that converges within the bounds has a lower mean cost."""
        lower = self.evidence.lower
        return lower.established.least if lower and lower.established else 0.0

    @property
    def upper_bound(self) -> float | None:
        """If proved, this law's mean cost is at most this."""
        return self.evidence.proof.upper_bound if self.evidence.proof else None

    @property
    def gap(self) -> float | None:
        """(upper_bound - lower_bound) / upper_bound."""
        return self.upper_bound and 1 - self.lower_bound / self.upper_bound

    @property
    def lyapunov(self) -> sp.Expr | None:
        """If proved, the polynomial w. At the nominal parameters it falls along every run while that is in `domain`.

        It bounds the cost from each start of the region. From other points of `domain`, a run may leave it and diverge.
        """
        proof = self.evidence.proof
        return proof and Deviations.of(proof.cost).in_symbols(self.task)

    @property
    def domain(self) -> Named[Interval]:
        """The box on which `lyapunov` falls. At the nominal parameters, no run from the region leaves it."""
        return self.evidence.proof.domain if self.evidence.proof else self.problem.bounds

    @property
    def designed_for(self) -> DesignedFor:
        """Its region, its set point and cost, and the best function that it has."""
        proved = self.lyapunov
        function = self.value_function if proved is None else proved
        return DesignedFor(
            self.starts, self.equilibrium, function, proved is not None, self.domain, self.task.cost
        )

    @property
    def tolerance(self) -> float | None:
        """0 for an exact equilibrium. Runs converge to within this share of `domain`'s half-ranges of a rounded one."""
        established = self.evidence.proof.cost.established if self.evidence.proof else None
        return float(established.tolerance) if established else None

    @property
    def ranges(self) -> Named[Interval] | None:
        """If proved, what each quantity of the set point stays within for ever, for any constant parameters."""
        if not self.evidence.proof:
            return None
        boxes = {name: self.range_of_box(name) for name in self.task.at}
        for name, found in self.evidence.ranges.items():
            if found.lower is not None and found.upper is not None:
                boxes[name] = (max(boxes[name][0], found.lower), min(boxes[name][1], found.upper))
        return Named(boxes)

    def range_of_box(self, name: str) -> Interval:
        """The range of a state or a definition that follows only from the box which runs stay in."""
        box = self.problem.bounds if self.problem.uncertain else self.domain
        sides = {x: (exact(low), exact(high)) for x, (low, high) in box.items()}
        ends = premises.enclosure(self.problem, self.problem.scope[name], sides)
        return outward(*ends) if ends else (-math.inf, math.inf)

    @property
    def in_deviations(self) -> Named[sp.Expr]:
        """Each of `polynomials` in powers of the states' deviations from the equilibrium."""
        return Named((name, unexpanded(terms_of(self.task, formula))) for name, formula in self.exact.items())

    @property
    def terms(self) -> int:
        """The number of terms in its longest polynomial, in deviations."""
        return max(len(terms_of(self.task, formula)) for formula in self.exact.values())

    def latex(self, digits: int = 17) -> str:
        """The law in deviations as LaTeX mathematics, with clipping and units. It needs amsmath."""
        terms = {name: sp.Tuple(*sp.Add.make_args(formula)) for name, formula in self.in_deviations.items()}
        return latex_of(self, terms, digits)

    def _repr_latex_(self) -> Any:
        return None  # Jupyter would show the formula alone, without the status and the bounds

    def _repr_html_(self) -> str:  # type: ignore[override]
        return Summarised._repr_html_(self)

    def _summary(self) -> tuple[str, Lines]:
        return summary_of(self)

    def to_dict(self) -> dict[str, Any]:
        """The JSON form. Each `feedback` is to be clipped to its `limits`."""
        task, feedback = self.task, None
        if self.status != "not_found":
            feedback = {name: exact_text(terms_of(task, formula)) for name, formula in self.exact.items()}
        formulas = {name: getattr(self, name) for name in ("lyapunov", "value_function")}
        bounds = ("lower_bound", "upper_bound", "gap", "ranges", "domain", "tolerance", "kept")
        claims = (*bounds, "report", "method", "message", "timed_out")
        return plain(
            {"status": self.status, "equilibrium": self.equilibrium, "feedback": feedback, "memory": {}}
            | {name: None if formula is None else to_text(formula) for name, formula in formulas.items()}
            | {name: getattr(self, name) for name in claims}
            | {"at": task.at, "weights": task.weights, "using": task.using, "keep": task.keep}
            | {"limits": self.problem.inputs, "starts": self.starts.to_dict()}
        )

    def _saved(self) -> dict[str, Any]:
        ratios = {name: [rest.numerator, rest.denominator] for name, rest in self.task.equilibrium.items()}
        return self.to_dict() | {"certificate": {"equilibrium": ratios, **self.evidence.to_dict()}}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_saved, (self.problem, plain(self._saved()))  # SymPy's rings do not pickle

    def save(self, path: PathLike) -> None:
        """Write it with its problem and certificates."""
        store(path, "regulator", self.problem, self._saved())

    @classmethod
    def from_saved(cls, problem: Problem, data: dict[str, Any]) -> "Regulator":
        """Undo `save`. The bounds and the status follow from the certificates."""
        task = specification_of(problem, data["at"], data["weights"], data["using"], data.get("keep", ()))
        certificate = data["certificate"]
        if ratios := certificate["equilibrium"]:
            names = (*problem.states, *problem.inputs)
            task = replace(task, equilibrium=Named((name, Fraction(*ratios[name])) for name in names))
        law = None if data["feedback"] is None else FeedbackLaw(problem, data["feedback"])
        value = data["value_function"] and statement.expression(data["value_function"], problem.symbols, "p")
        regulator = cls(
            task,
            law,
            Evidence.from_dict(task, law, certificate),
            str(data["message"]),
            data["report"] and RegulatorReport.from_dict(data["report"]),
            data["method"],
            value and statement.with_floats(value),
            bool(data.get("timed_out")),
        )
        if data["status"] != regulator.status:
            raise ValueError(
                f"its certificates give the status {regulator.status}, and not the one that it states"
            )
        return regulator

    def verify(self) -> list[str]:
        """The objections to its claims, from exact checks; none if they hold. The report is only sampled."""
        if not self.evidence.proof and not self.evidence.lower:
            return [f"It holds no proof and no bound: its status is {self.status}."]
        objections = [objection for premise in premises.ALL for objection in premise(self.task)]
        if self.status != "not_found":
            objections += premises.reads_only_its_states(self.task, self)
        return objections + self.evidence.objections()
