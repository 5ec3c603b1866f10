"""A lower bound and its proof, checked in exact rational arithmetic against the problem itself."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from sosctrl.algebra.numbers import round_down
from sosctrl.dynamics.starts import starts_of
from sosctrl.problem.floors import cost_floor
from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.proofs.value.endings import ending_sets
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
        floor = self._floor()
        if not self.cases or not self._covers_all_endings():
            return floor
        is_one_cost = len(starts.points) == 1 and (best_case or not self.problem.uncertain)
        if len(self.cases) > 1 and not is_one_cost:
            # The least of several means bounds nothing: each start may choose a piece of its own.
            return floor
        scaled = self.cases[0].scaled
        boxes = scaled.boxes(starts)
        bound = min(case.bound(boxes, best_case=best_case) for case in self.cases)
        if bound > scaled.cost_ceiling:
            return math.inf  # no trajectory can cost so much, so there is none
        return max(bound, floor)

    def _floor(self) -> Fraction:
        """The bound that needs no subsolution."""
        floor = cost_floor(self.problem)
        if floor is not None:
            return floor
        scaled = self.cases[0].scaled if self.cases else relaxation_of(self.problem)
        return scaled.cost_floor

    def objections(self, claimed: float, starts: Starts, *, best_case: bool = False) -> list[str]:
        """Why the claimed bound is not proved, if it is not. A claim of inf is that the target is unreachable."""
        proved = self.exact_bound(starts, best_case=best_case)
        if claimed <= proved:
            return []
        claim = "that the target is unreachable" if claimed == math.inf else f"the stated {claimed:.9g}"
        return [f"The certificate proves a lower bound of {float(proved):.9g}, not {claim}."]

    def _covers_all_endings(self) -> bool:
        first, *others = self.cases
        for case in others:
            # The number of a piece means the same only under the same cut and in the same relaxation.
            if case.form.cut != first.form.cut or case.scaled.to_dict() != first.scaled.to_dict():
                return False
        covered: set[int] = set()
        for case in self.cases:
            if case.pieces is None:  # it holds for every piece
                return True
            covered.update(case.pieces)
        return covered == set(range(len(ending_sets(first.scaled, first.form.cut))))

    def __repr__(self) -> str:
        noun = "subsolution" if len(self.cases) == 1 else "subsolutions"
        return f"Certificate({len(self.cases)} {noun})"

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `from_dict` reads."""
        return {"cases": [case.to_dict() for case in self.cases]}

    @classmethod
    def from_dict(cls, problem: Problem, data: dict[str, Any]) -> "Certificate":
        """Undo `to_dict`."""
        return cls(problem, tuple(Subsolution.from_dict(problem, case) for case in data["cases"]))
