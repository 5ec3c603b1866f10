"""Whether points meet the user's relations. This is the one place that sets a tolerance on them.

A relation is evaluated as it was written. Its error scale is how much it changes there as the variables move by the
size of the path, so neither the bounds nor a factor on both of its sides play any part.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from sosctrl.dynamics.compiling import Function, stacked
from sosctrl.dynamics.landmarks import Landmarks

TOLERANCE = 1e-7  # in error scales: by how much a verified path may break a constraint or miss an equality
START_TOLERANCE = 1e-8  # of an equality's terms: decimal cosines and sines cannot meet c^2 + s^2 == 1 exactly
_ROUNDING = 4e-16  # of a relation's terms
_NUDGE = 1e-6  # of the path's size, for finite differences


def difference(relation: sp.Rel) -> sp.Expr:
    """What is 0 where an equality holds, and >= 0 where an inequality does."""
    larger, smaller = relation.args[::-1] if relation.rel_op == "<=" else relation.args
    return sp.Add(larger, sp.Mul(-1, smaller, evaluate=False), evaluate=False)


def sensitivity(
    function: Callable[[np.ndarray], np.ndarray], z: np.ndarray, steps: np.ndarray, variables: Sequence[int]
) -> np.ndarray:
    """Σ |function(z + step) - function(z)| over a step in each of the variables in turn."""
    here, moved = function(z), z.copy()
    total = np.zeros_like(here)
    for index in variables:
        moved[index] += steps[index]
        with np.errstate(all="ignore"):
            total += np.nan_to_num(np.abs(function(moved) - here), posinf=0.0)
        moved[index] = z[index]
    return total


class Judge:
    """Some relations, at points `z` with one variable on each row. Results have one relation on each row.

    Each is required from its time in `since` on, which by default is from the start.
    """

    def __init__(
        self,
        stated: Sequence[sp.Rel],
        symbols: Sequence[sp.Symbol],
        compile_: Callable[[Sequence[sp.Expr]], Function],
    ) -> None:
        self.stated, self._compile = tuple(stated), compile_
        self.expressions = [difference(relation) for relation in stated]
        self.is_equality = np.array([relation.rel_op == "==" for relation in stated], dtype=bool)
        mentions = [[symbol in free for symbol in symbols] for free in (r.free_symbols for r in stated)]
        self.mentions = np.array(mentions, dtype=bool).reshape(len(stated), len(symbols))
        self.variables = np.flatnonzero(self.mentions.any(axis=0)).tolist()
        self.is_curved = np.array([not all(side.is_Atom for side in r.args) for r in stated], dtype=bool)
        self.since = np.zeros(len(stated))
        self._function = compile_(self.expressions)

    def __len__(self) -> int:
        return len(self.stated)

    def holding(self, part: slice) -> np.ndarray:
        """Whether each relation holds one of these variables."""
        return np.asarray(self.mentions[:, part].any(axis=1))

    def values(self, z: np.ndarray) -> np.ndarray:
        """Each relation's difference."""
        with np.errstate(all="ignore"):
            return stacked(self._function(*z), z[0])

    def terms(self, z: np.ndarray) -> np.ndarray:
        """The summed sizes of the terms on both sides."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(stacked(self._term_sizes(*z), z[0]), posinf=0.0)

    @cached_property
    def _term_sizes(self) -> Function:
        def size(relation: sp.Rel) -> sp.Expr:
            terms = (term for side in relation.args for term in sp.Add.make_args(side))
            return sp.Add(*(sp.Abs(term, evaluate=False) for term in terms), evaluate=False)

        return self._compile([size(relation) for relation in self.stated])

    @cached_property
    def landmarks(self) -> dict[int, Landmarks]:
        """By relation, for those that hold a power or a function."""
        bent = (
            row
            for row, relation in enumerate(self.stated)
            if relation.atoms(sp.Pow, sp.Function, sp.Min, sp.Max)
        )
        return {row: Landmarks(self.expressions[row], self._compile) for row in bent}

    @cached_property
    def _has_constant(self) -> np.ndarray:
        return self.terms(np.zeros((self.mentions.shape[1], 1)))[:, 0] > 0

    def error_scales(self, z: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Each relation's slope times the path's `sizes`.

        A path that falls from 1e9 must still meet x <= 1 closely, so a constant in the relation caps that.
        """
        along_path = sensitivity(self.values, z, _NUDGE * sizes, self.variables) / _NUDGE
        terms = self.terms(z)
        capped = np.clip(10 * terms, 1e-3 * along_path, along_path)
        return np.where(_by_row(self._has_constant, z), capped, along_path) + _ROUNDING / TOLERANCE * terms

    def violations(self, z: np.ndarray) -> np.ndarray:
        """By how much each relation is broken, in its own units; inf where undefined, -inf where not required."""
        values = self.values(z)
        amounts = np.where(
            np.isnan(values), np.inf, np.where(_by_row(self.is_equality, z), np.abs(values), -values)
        )
        return np.where(z[0] < _by_row(self.since, z), -np.inf, amounts) if self.since.any() else amounts

    def breaches(self, z: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The violations in error scales. They are negative where a relation holds strictly."""
        return relative_to(self.violations(z), self.error_scales(z, sizes))

    def holds_at(self, z: np.ndarray) -> np.ndarray:
        """Whether each relation holds at points that were given, not computed: up to their digits."""
        digits = np.where(_by_row(self.is_equality, z), START_TOLERANCE, 10 * _ROUNDING)
        return self.violations(z) <= digits * self.terms(z)


def relative_to(amounts: np.ndarray, error_scales: np.ndarray) -> np.ndarray:
    """Their ratio, kept finite. Nothing counts as 0 even where the error scale has no length."""
    with np.errstate(all="ignore"):
        return np.where(amounts == 0, 0.0, np.nan_to_num(amounts / error_scales, nan=1e9).clip(-1e9, 1e9))


def _by_row(flags: np.ndarray, z: np.ndarray) -> np.ndarray:
    return flags.reshape(-1, *[1] * (z.ndim - 1))
