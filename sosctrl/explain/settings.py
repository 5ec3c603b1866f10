"""The options of a search for a counterfactual."""

from dataclasses import dataclass

from sosctrl.errors import InvalidInput, quoted, suggestion
from sosctrl.hjb.hierarchy.budget import Budget
from sosctrl.problem.problem import Problem

MODES = ("robust", "optimistic", "average", "nominal")


@dataclass(frozen=True, kw_only=True)
class Settings(Budget):
    """The hierarchy's budget, and what to assume of uncertain parameters."""

    uncertainty: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.uncertainty is not None and self.uncertainty not in MODES:
            mode = self.uncertainty
            raise InvalidInput(f"Unknown uncertainty mode {quoted(mode)}. {suggestion(str(mode), MODES)}")

    def mode(self, problem: Problem) -> str:
        """How this problem's uncertain parameters are treated."""
        return (self.uncertainty or "robust") if problem.uncertain else "nominal"
