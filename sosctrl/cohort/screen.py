"""Relations on whole columns of starts. The screen decides only what is beyond doubt."""

from collections.abc import Mapping
from functools import cache, reduce
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.problem.problem import Problem

# Beside the size of a relation's terms: what rounding may leave, and what no tolerance forgives.
_ROUNDING, _CLEAR_BREACH = 1e-12, 1e-5
_OPERATORS: dict[str, Any] = {
    "add": np.add,
    "mul": np.multiply,
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
}


def evaluated(expression: sp.Expr, columns: Mapping[str, np.ndarray | float], count: int) -> np.ndarray:
    """The expression's value in each of `count` rows, NaN or infinite where it is undefined."""

    @cache
    def value(node: sp.Expr) -> Any:
        if node.is_Atom:
            return np.asarray(columns[node.name] if node.is_Symbol else float(node), dtype=float)
        operands = [value(part) for part in node.args]
        name = node.func.__name__.lower()
        return reduce(_OPERATORS[name], operands) if name in _OPERATORS else getattr(np, name)(*operands)

    with np.errstate(all="ignore"):
        return np.array(np.broadcast_to(value(expression), count))


class Screen:
    """Starts at time 0, with each input at its value nearest to zero and the other parameters nominal."""

    def __init__(self, problem: Problem, columns: Mapping[str, np.ndarray]) -> None:
        self.count = len(columns[problem.states[0]])
        self.uncertain = set(problem.uncertain) - set(columns)
        self._free = self.uncertain | set(problem.inputs)
        resting = {name: min(max(0.0, low), high) for name, (low, high) in problem.inputs.items()}
        nominal = {name: parameter.value for name, parameter in problem.parameters.items()}
        self._values: dict[str, np.ndarray | float] = {"t": 0.0, **resting, **nominal, **columns}

    def value(self, expression: sp.Expr) -> np.ndarray:
        """The expression at each start."""
        return evaluated(expression, self._values, self.count)

    def verdicts(self, relation: sp.Rel) -> tuple[np.ndarray, np.ndarray]:
        """Where the relation clearly holds, and where it clearly fails whatever the inputs and parameters."""
        size = sum(np.abs(self.value(term)) for side in relation.args for term in sp.Add.make_args(side))
        with np.errstate(all="ignore"):
            excess = self.value(relation.lhs) - self.value(relation.rhs)
            # Two plain numbers are compared without rounding.
            doubt = 0.0 if all(side.is_Atom for side in relation.args) else _ROUNDING * size
            if relation.rel_op == "==":
                margin, doubt = -np.abs(excess), -doubt
            else:
                margin = excess if relation.rel_op.startswith(">") else -excess
            holds, fails = np.isfinite(margin) & (margin >= doubt), margin < -_CLEAR_BREACH * size
        depends_on_choice = any(symbol.name in self._free for symbol in relation.free_symbols)
        return holds, fails & (not depends_on_choice)
