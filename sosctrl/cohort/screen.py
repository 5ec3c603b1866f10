"""A whole table's starts as points for the judges, with the parameters that each row sets as further variables."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from sosctrl.dynamics.compiling import Function, compiled, stacked
from sosctrl.dynamics.judging import Judge
from sosctrl.problem.problem import Problem


class Screen:
    """Starts at time 0, with each input at its value nearest to zero and the other parameters nominal."""

    def __init__(self, problem: Problem, columns: Mapping[str, np.ndarray]) -> None:
        resting = {name: min(max(0.0, low), high) for name, (low, high) in problem.inputs.items()}
        nominal = {name: parameter.value for name, parameter in problem.parameters.items()}
        shared = {
            name: value for name, value in {"t": 0.0, **resting, **nominal}.items() if name not in columns
        }
        self.uncertain = set(problem.uncertain) - set(columns)
        self._constants = {problem.symbols[name]: value for name, value in shared.items()}
        self._symbols, self._z = [problem.symbols[name] for name in columns], np.array(list(columns.values()))

    def holds(self, relations: Sequence[sp.Rel]) -> np.ndarray:
        """By relation and row, whether it holds as a start's constraint must: up to the digits of its numbers."""
        with np.errstate(all="ignore"):
            return self._judge(relations).holds_at(self._z)

    def surely_holds(self, relations: Sequence[sp.Rel]) -> np.ndarray:
        """The same with nothing forgiven."""
        return self._judge(relations).violations(self._z) <= 0

    def values(self, expressions: Sequence[sp.Expr]) -> np.ndarray:
        """By expression and row."""
        with np.errstate(all="ignore"):
            return stacked(self._compile(expressions)(*self._z), self._z[0])

    def _judge(self, relations: Sequence[sp.Rel]) -> Judge:
        return Judge(relations, self._symbols, self._compile)

    def _compile(self, expressions: Sequence[sp.Expr]) -> Function:
        return compiled(expressions, self._symbols, self._constants)
