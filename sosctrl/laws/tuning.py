"""Tuning the coefficients of a clipped polynomial on simulated runs."""

import time
from fractions import Fraction

import numpy as np
from scipy.optimize import minimize

from sosctrl.algebra.polynomials import rational, variables_of
from sosctrl.dynamics.closed_loop import ARRIVAL_TOLERANCE, Runs
from sosctrl.dynamics.compiling import stacked
from sosctrl.dynamics.model import Model, monomials
from sosctrl.dynamics.policy import Clipped

_AIM = 6e-4  # how deep into the target each training run must get, so that fresh starts arrive too
_STEP = 1e-6  # of the finite differences
_BLUR = 0.5
_RADIUS, _RESTARTS = 0.25, 8


class Family:
    """Clipped polynomials with given monomials, in a basis that is orthonormal over the states that runs visit."""

    def __init__(
        self, model: Model, exponents: np.ndarray, visited: Runs, steps: int, law: Clipped | None
    ) -> None:
        """`fitted` reproduces the law behind the runs, if one is given, and otherwise their inputs."""
        self.model, self.exponents, self.steps = model, exponents, steps
        chosen = visited.running & np.isfinite(visited.z).all(axis=0)
        z = visited.z[:, chosen][:, :: max(1, int(chosen.sum()) // 4000)].clip(-1, 1)
        sensed = z[: model.states.stop]
        # Runs lie near a thin set. A basis fitted to that alone would explode once tuning moves them off it.
        blurred = sensed + _BLUR * sensed.std(axis=1)[:, None] * np.random.default_rng(0).normal(
            size=sensed.shape
        )
        features = monomials(blurred, exponents).T / np.sqrt(z.shape[1])
        _, sizes, right = np.linalg.svd(features, full_matrices=False)
        kept = sizes > 1e-7 * sizes[0]
        self.basis = right[kept].T / sizes[kept]
        inputs = law.unclipped(z) if law else z[model.inputs]
        fit = np.linalg.lstsq(
            monomials(sensed, exponents).T @ self.basis, inputs.T, rcond=1e-8 if law else 1e-4
        )
        self.fitted = fit[0].T.ravel()

    def coefficients(self, weights: np.ndarray) -> np.ndarray:
        """By law, input and monomial."""
        return weights.reshape(-1, len(self.model.rest), self.basis.shape[1]) @ self.basis.T

    def policy(self, weights: np.ndarray) -> Clipped:
        ring, keys = self.model.scaled.ring, list(map(tuple, self.exponents.tolist()))
        rows = self.coefficients(weights)[0].tolist()
        polynomials = [
            ring.from_dict({k: rational(Fraction(c)) for k, c in zip(keys, row) if abs(c) > 1e-12})
            for row in rows
        ]
        return Clipped(polynomials, [False] * len(rows))

    def run(self, weights: np.ndarray, starts: np.ndarray) -> Runs:
        """Every law from every start by fixed-step Runge-Kutta, which is smooth in the coefficients."""
        model, n, coefficients = self.model, self.model.order, self.coefficients(weights)
        shape, step = (len(coefficients), len(starts)), 1 / self.steps
        z = np.empty((model.scaled.ring.ngens, *shape))
        z[1 : model.inputs.start] = starts.T[:, None]

        def rates(share: float, state: np.ndarray) -> np.ndarray:
            z[0], z[model.states] = 2 * share - 1, state[:n].clip(-1.5, 1.5)
            features = monomials(z[: n + 1], self.exponents).transpose(1, 0, 2)
            z[model.inputs] = (coefficients @ features).transpose(1, 0, 2).clip(-1, 1)
            return stacked(model.rates(*z), z[0])

        state = np.concatenate([z[model.states], np.zeros((1, *shape))])
        path, costs = np.empty((len(z), self.steps + 1, *shape)), np.empty((self.steps + 1, *shape))
        for k in range(self.steps + 1):
            a = rates(k * step, state)
            path[:, k], costs[k] = z, state[n]
            b = rates((k + 0.5) * step, state + step / 2 * a)
            c = rates((k + 0.5) * step, state + step / 2 * b)
            state = state + step / 6 * (a + 2 * (b + c) + rates((k + 1) * step, state + step * c))
        return Runs(model, path.reshape(len(z), self.steps + 1, -1), costs.reshape(self.steps + 1, -1))


def aim_of(model: Model) -> float:
    """The margin that training asks for."""
    return ARRIVAL_TOLERANCE / 2 if model.scaled.target.equalities else min(_AIM, model.thickness / 5)


def margins(runs: Runs) -> np.ndarray:
    """By kind and run: the depth beyond the aim, and the room in the constraints. Training wants both >= 0."""
    model, z = runs.model, runs.z
    aim = aim_of(model)
    # A run that first moves away is nearest at its start, which no law can change. Its return is what counts.
    nearness = runs.faces.min(axis=0)
    leaving = np.logical_and.accumulate(np.diff(nearness, axis=0) < 0) & (nearness[0] < 0)
    returning = np.vstack([np.where(leaving, -np.inf, nearness[:-1]), nearness[-1]]).max(axis=0)
    depth = np.where(leaving[0] & (runs.depth <= nearness[0]), np.minimum(returning, runs.depth), runs.depth)
    beyond = [side * z[index] - 1 for index, side in model.scaled.exits]
    breaches = stacked([*beyond, *(-g for g in model.constraints(*z)), -1.0], z[0])
    # A state may rest on a bound that it starts on. An input can always be asked to leave room.
    on_inputs = [
        bool(variables_of(g) & set(model.scaled.inputs)) for g in model.scaled.constraints.inequalities
    ]
    movable = np.array([*[False] * len(beyond), *on_inputs, False])[:, None, None]
    breaches += aim * (movable | (breaches[:, :1] < -10 * aim))
    breaches[~movable.ravel(), 0] = -1.0
    until_stop = np.where(runs.running, breaches, runs.at_stops(breaches)[:, None])
    return np.array([depth - aim, -until_stop.max(axis=(0, 1))])


def tune(
    family: Family, weights: np.ndarray, starts: np.ndarray, typical: int, price: float, deadline: float
) -> np.ndarray:
    """Lower the mean cost of the first `typical` starts while every start arrives within the constraints.

    The worst run pays `price` mean costs for each unit of scaled margin that it lacks.
    """
    size = max(abs(float(family.run(weights, starts).costs[:typical].mean())), 1e-9)
    known: dict[tuple[bytes, bool], np.ndarray] = {}
    best = (np.inf, weights)

    def measured(point: np.ndarray, slopes: bool = False) -> np.ndarray:
        """The objective and then the constraints, or their Jacobian. The last unknown is a slack on all of them."""
        nonlocal best
        if (key := (point.tobytes(), slopes)) not in known:
            if time.monotonic() > deadline:
                raise TimeoutError
            laws = point[:-1] + _STEP * np.eye(1 + slopes * len(weights), len(weights), -1)
            runs = family.run(laws, starts)
            costs = runs.costs.reshape(len(laws), -1)[:, :typical].mean(axis=1) / size
            values = np.column_stack([costs, *(100 * margins(runs).reshape(2, len(laws), -1))])
            slack = np.append(price / 100, np.ones(values.shape[1] - 1))
            merit = values[0, 0] + slack[0] * max(0.0, -values[0, 1:].min())
            best = min(best, (merit, point[:-1].copy()), key=lambda each: each[0])
            jacobian = np.column_stack([(values[1:] - values[0]).T / _STEP, slack])
            known[key] = jacobian if slopes else values[0] + slack * point[-1]
        return known[key]

    try:
        # SLSQP has no trust region, and arrival is not smooth. So it is restarted in a box, smaller after a failure.
        widest = radius = _RADIUS * max(1.0, np.abs(weights).max())
        measured(np.append(weights, 0.0))
        for _ in range(_RESTARTS):
            before, centre = best
            minimize(
                lambda point: measured(point)[0],
                np.append(centre, max(0.0, -measured(np.append(centre, 0.0))[1:].min())),
                jac=lambda point: measured(point, True)[0].copy(),
                constraints={
                    "type": "ineq",
                    "fun": lambda p: measured(p)[1:],
                    "jac": lambda p: measured(p, True)[1:],
                },
                bounds=[*((w - radius, w + radius) for w in centre), (0, None)],
                method="SLSQP",
                options={"maxiter": 15, "ftol": 1e-4},
            )
            if best[0] > before - 2e-3 * abs(before):
                if radius < widest:
                    break
                radius /= 8
    except TimeoutError:
        pass  # the best law so far stands
    return best[1]
