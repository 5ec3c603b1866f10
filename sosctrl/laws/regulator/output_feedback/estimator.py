"""The gradient law on an estimated state: LQR on the linearisation, behind a Kalman filter (LQG).

It has a state of memory for each of the plant's, so it is long. It seeds the short law, and is compared with it.
"""

from collections.abc import Iterator

import numpy as np
import sympy as sp
from scipy import linalg

from sosctrl.laws.regulator.output_feedback.setting import Setting
from sosctrl.problem.feedback.form import LawForm
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.text import to_text

# Prices of the inputs; the design ignores saturation and sampling, so one may be too bold.
_CAUTIONS = (1.0, 10.0, 100.0)
_LEAST_NOISE = 0.01  # of what a reading moves by: an exact sensor would give a filter of infinite gain
# Of the largest weight or noise, on each state, so that a mode that nothing sees or drives is stabilised.
_UNSEEN = 1e-6


class Lqg:
    """`time_scale` is that of the slowest mode under LQR. Raises LinAlgError if no linear law stabilises the plant."""

    def __init__(self, setting: Setting) -> None:
        self.setting, problem, weights = setting, setting.problem, setting.task.weights
        held = [name for name in weights if name not in problem.inputs]
        rows = setting.slopes([problem.scope[name] for name in held])[0]
        self._cost = rows.T * [weights[name] for name in held] @ rows
        rates = np.abs(linalg.eigvals(setting.A))
        # How far the inputs and the disturbances move each state, in about the plant's own time.
        shift = np.median(rates[rates > 0]) if rates.any() else 1 / (problem.period or problem.span)
        pushes = np.hstack([setting.B * setting.input_sizes, setting.E * setting.reaches])
        moves = np.abs(
            np.linalg.solve(
                (rates.max() * (linalg.eigvals(setting.A).real.max() > 0) + shift) * np.eye(len(rates))
                - setting.A,
                pushes,
            )
        )
        self.sizes = np.maximum(moves.sum(axis=1), np.ptp(list(setting.task.region.values()), axis=1)) + 1e-12
        self.time_scale = max(
            -1 / self._slowest(setting.A - setting.B @ self.gain()), 2 * (problem.period or 0)
        )

    def _slowest(self, matrix: np.ndarray) -> float:
        """Of the modes that show in the cost."""
        values, vectors = linalg.eig(matrix * self.sizes / self.sizes[:, None])
        shares = np.abs(
            np.einsum("ik,ij,jk->k", vectors.conj(), self._cost * np.outer(self.sizes, self.sizes), vectors)
        )
        return float(values.real[shares >= 1e-4 * shares.max()].max())

    def gain(self, caution: float = 1.0) -> np.ndarray:
        """K of u = u* - K·d."""
        prices = caution * np.diag([self.setting.task.weights[name] for name in self.setting.problem.inputs])
        return _riccati(self.setting.A, self.setting.B, self._cost, prices, self.sizes)

    def forms(self) -> Iterator[LawForm]:
        """The law for each price of the inputs; none if the sensors do not show the plant's unstable modes."""
        setting, problem = self.setting, self.setting.problem
        reads_all = not problem.sensors and len(setting.measured) == len(problem.states)
        try:
            correction = np.zeros(setting.C.T.shape) if reads_all else self._filter()
        except (linalg.LinAlgError, ValueError):
            return
        estimates = [unused(problem, f"{x}_estimate") for x in problem.states]
        readings = [deviation(y, setting.at_rest(reads)) for y, reads in setting.measured.items()]
        inputs = [deviation(u, float(setting.task.equilibrium[u])) for u in problem.inputs]
        rates = np.hstack([setting.A - correction @ setting.C, setting.B, correction])
        names = [*map(name_text, estimates), *inputs, *readings]
        memory = {
            m: {"rate": _sum(row, names), "initial": 0} for m, row in zip(estimates, rates) if not reads_all
        }
        for caution in _CAUTIONS:
            rows = zip(problem.inputs, self.gain(caution))
            law = {
                u: f"{float(setting.task.equilibrium[u]):.6g} + {_sum(-row, readings if reads_all else names)}"
                for u, row in rows
            }
            yield LawForm.of_table(problem, {"law": law, "memory": memory})

    def _filter(self) -> np.ndarray:
        """A sensor may read a disturbance, so that its noise and the plant's are correlated."""
        setting, spread = self.setting, self.setting.reaches * np.sqrt(self.time_scale / 4)
        pushes, read = setting.E * spread, setting.F * spread
        moves = np.abs(setting.C) @ self.sizes + np.abs(setting.F) @ setting.reaches
        errors = np.maximum(setting.errors, _LEAST_NOISE * moves) + 1e-100
        noise = np.diag(errors**2) * (setting.problem.period or self.time_scale / 20) + read @ read.T
        direct = np.linalg.solve(noise, read @ pushes.T).T
        drive = (pushes - direct @ read) @ pushes.T + np.diag(self.sizes**2) * _UNSEEN / self.time_scale
        return (
            direct + _riccati((setting.A - direct @ setting.C).T, setting.C.T, drive, noise, 1 / self.sizes).T
        )


def _riccati(A: np.ndarray, B: np.ndarray, Q: np.ndarray, R: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """R⁻¹BᵀP, solved with each state in units of its size."""
    Q, whitening = (Q + Q.T) / 2 * np.outer(sizes, sizes), np.linalg.inv(np.linalg.cholesky(R))
    steering = B / sizes[:, None] @ whitening.T
    seen = Q + _UNSEEN * (Q.max() or 1) * np.eye(len(Q))
    P = linalg.solve_continuous_are(A * sizes / sizes[:, None], steering, seen, np.eye(len(R)))
    return whitening.T @ steering.T @ P / sizes


def _sum(coefficients: np.ndarray, factors: list[str]) -> str:
    terms = (f"{c:.5g}*{factor}" for c, factor in zip(coefficients, factors) if c)
    return " + ".join(terms).replace("+ -", "- ") or "0"


def name_text(name: str) -> str:
    """As a formula writes it."""
    return to_text(sp.Symbol(name))


def deviation(name: str, rest: float) -> str:
    """Such as `(G - 120)`."""
    return (
        f"({name_text(name)} {'+' if rest < 0 else '-'} {abs(rest):.6g})"
        if abs(rest) > 1e-12
        else name_text(name)
    )


def unused(problem: Problem, name: str) -> str:
    """The name, or one like it that the problem does not have."""
    while name in problem.scope or name in problem.sensors:
        name += "_"
    return name
