"""The proof of a lower bound, as users hold it. `proofs.value` decides what it proves."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from sosctrl.algebra.numbers import round_down
from sosctrl.dynamics.starts import starts_of
from sosctrl.problem.floors import cost_floor
from sosctrl.problem.posed import posed
from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.proofs.value.lower_bound import proved_bound
from sosctrl.proofs.value.subsolution import Bound, Subsolution
from sosctrl.relaxation.choice import relaxation_of


@dataclass(frozen=True, eq=False)
class Certificate:
    """Subsolutions that between them cover every way of ending. With none, it states the problem's cost floor."""

    problem: Problem
    cases: tuple[Subsolution, ...] = ()

    def lower_bound(self, starts: Any = None, *, best_case: bool = False) -> float:
        """The checked bound on the least cost from a start, or on its mean over several. inf means unreachable."""
        bound = self.exact_bound(starts_of(self.problem, starts), best_case=best_case)
        return math.inf if bound == math.inf else round_down(Fraction(bound))

    def exact_bound(self, starts: Starts, *, best_case: bool = False) -> Bound:
        """`lower_bound` before rounding."""
        if self.cases:
            return proved_bound(self.cases, starts, best_case=best_case)
        floor = cost_floor(self.problem)
        return relaxation_of(self.problem).cost_floor if floor is None else floor

    def objections(self, claimed: float, starts: Starts, *, best_case: bool = False) -> list[str]:
        """Why the claimed bound is not proved, if it is not. A claim of inf is that the target is unreachable."""
        proved = self.exact_bound(starts, best_case=best_case)
        if claimed <= proved:
            return []
        claim = "that the target is unreachable" if claimed == math.inf else f"the stated {claimed:.9g}"
        return [f"The certificate proves a lower bound of {float(proved):.9g}, not {claim}."]

    def __repr__(self) -> str:
        noun = "subsolution" if len(self.cases) == 1 else "subsolutions"
        return f"Certificate({len(self.cases)} {noun})"

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `from_dict` reads."""
        return {"cases": [case.to_dict() for case in self.cases]}

    @classmethod
    def from_dict(cls, problem: Problem, data: dict[str, Any]) -> "Certificate":
        """Undo `to_dict`."""
        problem = posed(problem)
        return cls(problem, tuple(Subsolution.from_dict(problem, case) for case in data["cases"]))
