"""How far the hierarchy may go, and how accurately it solves."""

from dataclasses import dataclass

from sosctrl.errors import InvalidInput
from sosctrl.problem.values import number, positive, whole_number
from sosctrl.sos.program import require_solver


@dataclass(frozen=True, kw_only=True)
class Budget:
    """See `counterfactual` for their meaning."""

    gap: float = 0.01
    time_limit: float = 60.0
    solver: str = "cvxopt"
    max_degree: int | None = None
    max_rows: int | None = None
    plain: bool = False
    stationary: bool = False
    parameter_degree: int | None = None

    def __post_init__(self) -> None:
        if not 0 <= number(self.gap, "gap") < 1:
            raise InvalidInput(f"gap = {self.gap:g} is outside [0, 1). It is a fraction: 0.01 means 1%.")
        positive(self.time_limit, "time_limit")
        if self.max_degree is not None:
            whole_number(self.max_degree, "The maximum degree")
        if self.max_rows is not None:
            whole_number(self.max_rows, "max_rows")
        if self.parameter_degree is not None:
            whole_number(self.parameter_degree, "parameter_degree")
        require_solver(self.solver)
