"""One linear program for a vector barrier. Its answer is not yet checked.

Its dual follows the mean of a population of runs by Euler's method, backward from the goal, with one step for each
component. So short steps come first, and all together must last about as long as the loop takes to forget.
"""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, sparse

from sosctrl.algebra.polynomials import fraction
from sosctrl.proofs.barriers.barrier import Goal
from sosctrl.proofs.barriers.vector import AffineInequality, VectorBarrier, affine_inequalities, weights_of
from sosctrl.sos.linear_program import duals_of

COMPONENTS = (16, 64, 256, 1_024)  # in the programs to try; more follow a fast or swinging motion better
_MEMORY = 4.5  # time constants that the steps last in all
_LEAST_SPREAD = 3.0  # the even step over the first; what happened last matters most, however slow the loop is
_DIGITS = 9  # that a saved number keeps


@dataclass(frozen=True, eq=False)
class VectorProgram:
    """For a goal, with this many components. `decay_rate` is about that of the loop's slowest motion, per span."""

    goal: Goal
    components: int
    decay_rate: float

    @property
    def rows(self) -> int:
        """Those of an SOS program that takes about as long."""
        return round((self.components * len(self.inequalities) * len(self.goal.variables) ** 2 / 2) ** 0.45)

    @cached_property
    def inequalities(self) -> list[AffineInequality]:
        return affine_inequalities(self.goal)

    @cached_property
    def by_samples(self) -> bool:
        """Whether the goal counts only at samples. Steps between samples then lose nothing to the clock."""
        clock = self.goal.flow.clock
        return clock is not None and all(
            each.box[clock][0] == 1 for each in self.inequalities if each.kind == "goal"
        )

    @cached_property
    def steps(self) -> np.ndarray:
        """They grow geometrically from the time constant of the fastest state."""
        flow, count, length = self.goal.flow, self.components, _MEMORY / self.decay_rate
        own = [(r.rates[i], flow.ring.gens[i]) for r in flow.loop.regimes for i in flow.relaxation.states]
        fastest = max(abs(float(rate.coeff(z))) for rate, z in own)
        first = 1 / max(fastest, _LEAST_SPREAD * count / length)
        if self.by_samples:
            period = (flow.premises.system.period or 0) / flow.premises.problem.span
            first = max(first, period * (1 + 1e-6))
            length = max(length, 1.1 * first * count)
        powers = np.arange(count) / (count - 1)
        growth = optimize.brentq(
            lambda g: first * np.exp(g * powers).sum() - length, 0, np.log(length / first)
        )
        # Each keeps its own digits, so that the first stays positive and no shorter than it must be.
        return np.array([float(f"{step:.{_DIGITS}g}") for step in first * np.exp(growth * powers)])

    def solved(self, deadline: float) -> VectorBarrier | None:
        """The least γ such that B₀ + γ is at least the bounded polynomial; or, with γ >= 0, at least 1 on the set."""
        costs, equations, cones, counts = zip(*map(self._posed, self.inequalities))
        width = equations[0].shape[0]
        if self.goal.bounded is None:
            costs += (np.zeros(1),)
            equations += (sparse.csr_array(([1.0], ([width - 1], [0]))),)
            cones += (sparse.eye_array(1),)
        duals = duals_of(
            np.concatenate(costs),
            sparse.hstack(equations),
            np.eye(1, width, width - 1)[0],
            sparse.block_diag(cones),
            deadline,
        )
        if duals is None:
            return None
        unknowns, parts = _short(duals[0]), np.split(duals[1], np.cumsum([cone.shape[0] for cone in cones]))
        multipliers = tuple(
            _short(part.reshape(count, -1)[:, : len(inequality.relations)])
            for part, count, inequality in zip(parts, counts, self.inequalities)
        )
        return VectorBarrier(
            self.steps,
            unknowns[:-1].reshape(self.components, -1),
            float(unknowns[-1]),
            multipliers,
            self.by_samples,
        )

    def _posed(self, inequality: AffineInequality) -> tuple[np.ndarray, sparse.sparray, sparse.sparray, int]:
        """Its offsets, what each coefficient and γ multiply, its relations, and for how many components it holds."""
        width, is_goal = len(inequality.offset), inequality.kind == "goal"
        offset, linear, own, relations = (
            np.array(rows, dtype=float).reshape(-1, width)
            for rows in (inequality.offset, inequality.linear, inequality.own, inequality.relations)
        )
        used = np.append(np.vstack([offset, linear, own, relations])[:, :-1].any(axis=0), True)
        units, (low, high) = np.eye(width), np.array(inequality.box, dtype=float)[used[:-1]].T[..., None]
        z, one = units[used][:-1], units[-1:]
        relations = np.vstack([relations, z - low * one, high * one - z, one])[:, used]

        count = 1 if is_goal else self.components
        each = sparse.eye_array(self.components, count)
        weights, couplings = (
            sparse.diags_array([float(fraction(weight)) for weight in part[:count]])
            for part in weights_of(self.goal.flow, inequality.kind, self.steps, by_samples=self.by_samples)
        )
        differences = sparse.eye_array(self.components, count, k=-1) - each
        blocks = sparse.kron(each @ weights, linear[:, used], "csr")
        blocks += sparse.kron(differences @ couplings, own[:, used], "csr")
        equations = sparse.vstack([blocks, sparse.csr_array(np.tile(one[:, used] * is_goal, count))])
        return (
            np.tile(offset[0, used], count),
            equations,
            sparse.kron(sparse.eye_array(count), relations, "csr"),
            count,
        )


def all_solved(programs: Sequence[VectorProgram], deadline: float) -> list[VectorBarrier | None]:
    """Side by side on the processors that there are. No answer depends on another."""
    for program in programs:
        assert program.inequalities  # which are made once, before the threads ask for them
    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        return list(pool.map(lambda program: program.solved(deadline), programs))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _short(values: np.ndarray) -> np.ndarray:
    """To as many decimals as keep `_DIGITS` of the largest."""
    return values.round(_DIGITS - int(np.log10(np.abs(values).max(initial=0) or 1)))
