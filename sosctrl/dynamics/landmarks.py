"""Where an expression may do something that its values at samples do not show.

A narrow pulse or obstacle is centred where some inner quantity passes through zero, as t - 12 does in
exp(-((t - 12)/0.01)^2). Those quantities change slowly, so samples do show where they cross.
"""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np
import sympy as sp

from sosctrl.dynamics.compiling import Function, stacked

Compiler = Callable[[Sequence[sp.Expr]], Function]

_GRID = 4_001
_FEATURE = 0.25  # a change by this share of a function's range marks the width of a pulse
_NARROWEST = 1e-9  # of the horizon


def inner_quantities(expression: sp.Expr) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """What stands inside its powers and functions, and the phases of its sines and cosines."""
    inner: dict[sp.Expr, None] = {}
    phases, pending, seen = [], [expression], set()
    while pending:
        if (node := pending.pop()) in seen or not node.args:
            continue
        seen.add(node)
        pending += node.args
        if isinstance(node, sp.Min | sp.Max):
            pairs = combinations(node.args[:6], 2)
            inner |= dict.fromkeys(sp.Add(a, sp.Mul(-1, b, evaluate=False), evaluate=False) for a, b in pairs)
        elif not (node.is_Add or node.is_Mul):
            inner[node.args[0]] = None
        if isinstance(node, sp.sin | sp.cos | sp.tan):
            phases.append(node.args[0])
    return list(inner), phases


class Landmarks:
    """Those of one expression, along sampled paths."""

    def __init__(self, expression: sp.Expr, compile_: Compiler) -> None:
        self._inner, self._phases = map(compile_, inner_quantities(expression))

    def _values(self, function: Function, z: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.nan_to_num(stacked(function(*z), z[0]), posinf=0.0, neginf=0.0)

    def steps(self, z: np.ndarray) -> np.ndarray:
        """By step and run: whether an inner quantity crosses zero in it, or a phase turns too fast to follow."""
        signs, turns = np.sign(self._values(self._inner, z)), np.diff(self._values(self._phases, z), axis=1)
        return np.asarray((signs[:, 1:] * signs[:, :-1] < 0).any(axis=0) | (np.abs(turns) > 1).any(axis=0))

    def places(self, z: np.ndarray) -> np.ndarray:
        """By inner quantity and run: the fractional sample at which it first crosses zero, or else 0."""
        values = self._values(self._inner, z)
        step = (values[:, 1:] * values[:, :-1] < 0).argmax(axis=1)[:, None]
        before, after = (np.take_along_axis(values, step + shift, axis=1)[:, 0] for shift in (0, 1))
        with np.errstate(all="ignore"):
            return np.where(before * after < 0, step[:, 0] + before / (before - after), 0.0)


def pulses_in_time(
    expressions: Sequence[sp.Expr], variables: Sequence[sp.Symbol], horizon: float, compile_: Compiler
) -> tuple[np.ndarray, np.ndarray]:
    """The times at which a part that depends on time alone has a landmark, and how quickly it changes there."""
    time, others = variables[0], variables[1:]
    parts, pending = [], list(expressions)
    while pending:
        node = pending.pop()
        if node.has(*others):
            pending += node.args
        elif node.has(time) and not node.is_polynomial(time):
            parts.append(node)

    def at(function: Function, times: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.nan_to_num(stacked(function(times, *[0.0] * len(others)), times))

    centres = []
    widths = []
    offsets = horizon * np.geomspace(_NARROWEST, 1 / _GRID, 30)
    for part in dict.fromkeys(parts):
        function = compile_([part])
        inner = compile_(inner_quantities(part)[0])
        grid = np.linspace(0, horizon, _GRID)
        found = np.zeros(0)
        for _ in range(2):  # the crossings of one round show those that lie close around them
            times = np.unique(np.concatenate([grid, found]))
            values = at(inner, times)
            row, step = np.nonzero((values[:, 1:] * values[:, :-1] <= 0) & (values[:, 1:] != values[:, :-1]))
            share = values[row, step] / (values[row, step] - values[row, step + 1])
            found = np.unique(np.concatenate([found, times[step] + share * np.diff(times)[step]]))
        whole = np.ptp(at(function, np.concatenate([grid, found])))
        around = at(function, (found[:, None, None] + np.array([-offsets, offsets])).clip(0, horizon))[0]
        changed = (np.abs(around - at(function, found)[0][:, None, None]) > _FEATURE * whole).any(axis=1)
        centres += found.tolist()
        widths += np.where(changed.any(axis=1), offsets[changed.argmax(axis=1)], offsets[-1]).tolist()
    return np.array(centres), np.array(widths)
