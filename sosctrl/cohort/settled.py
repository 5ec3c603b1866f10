"""Rows that are in the target already. They all have one answer, so only one of them is searched."""

from collections.abc import Iterable

import numpy as np
import sympy as sp

from sosctrl.cohort.rows import Rows
from sosctrl.errors import InvalidInput
from sosctrl.problem.floors import stops_at_entry
from sosctrl.problem.problem import Problem


def leaders_of(problem: Problem, rows: Rows) -> np.ndarray:
    """For each row, the row whose answer it shares but for its end state; usually itself.

    Where stopping on entry is proved to lose nothing, staying is optimal from every admissible start in the
    target, and its cost and its bound are the same constant.
    """
    leaders, resting = np.arange(len(rows.starts)), np.flatnonzero(_resting(problem, rows))
    priced = sorted(_names([problem.running_cost, problem.terminal_cost]) & set(rows.parameters))
    prices = [rows.parameters[name][resting].tolist() for name in priced]
    groups: dict[tuple[float, ...], list[int]] = {}
    for row, *values in zip(resting.tolist(), *prices):
        groups.setdefault(tuple(values), []).append(row)
    for shared, group in groups.items():
        if len(group) > 1 and _stops_at_entry(problem, dict(zip(priced, shared)), set(rows.parameters)):
            leaders[group] = group[0]
    return leaders


def _resting(problem: Problem, rows: Rows) -> np.ndarray:
    """Whether each row is admissible and in the target, for every uncertain parameter."""
    screen, resting = rows.screen(problem), rows.valid()
    relations = [*problem.target, *problem.constraints]
    if _names(relations) & screen.uncertain:
        return np.zeros_like(resting)
    resting &= screen.surely_holds(problem.target).all(axis=0) & screen.holds(problem.constraints).all(axis=0)
    if rows.parameters:  # a row's own values may leave the model undefined
        resting &= np.isfinite(screen.values(list(problem.dynamics.values()))).all(axis=0)
    return resting


def _stops_at_entry(problem: Problem, prices: dict[str, float], varying: set[str]) -> bool:
    """The proof must not lean on a constraint that differs from row to row."""
    shared = [relation for relation in problem.constraints if not _names([relation]) & varying]
    try:
        if len(shared) < len(problem.constraints):
            problem = problem.replace(constraints=shared)
        return stops_at_entry(problem.with_parameters(prices))
    except InvalidInput:
        return False


def _names(expressions: Iterable[sp.Basic]) -> set[str]:
    return {symbol.name for expression in expressions for symbol in expression.free_symbols}
