"""The default form of a law, and first values of its gains.

    u = u₀ + Σ k·(y - y*) + Σ k'·(y - ȳ) - Σ k''·(ū - u*) + r

ȳ and ū are first-order lags of each reading and each clipped input: a trend, and what has been given and is still to
act. r integrates the set point's error, and is drawn back while the input is clipped, so that it does not wind up.
"""

import itertools
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import sympy as sp
from scipy import integrate, linalg, signal

from sosctrl.dynamics.loop_model import LoopModel
from sosctrl.dynamics.sampling import corners
from sosctrl.laws.regulator.output_feedback.estimator import Lqg, deviation, name_text, unused
from sosctrl.laws.regulator.output_feedback.setting import Setting
from sosctrl.problem.feedback.form import LawForm

_SENSOR_LAGS, _INPUT_LAGS = (0.1, 0.4), (0.3, 1.0)  # first values, in units of the loop's time scale
_SHORTEST, _LONGEST = 0.02, 3.0  # likewise: a shorter lag passes noise, and a longer one slows the loop
_WIDEST = 30.0  # a gain's bound, in units that move an input by its size over a reading's spread
_GENTLER = (1.0, 0.3, 0.0)  # shares of the fitted gains; a short law may not bear those of a long one
# Least, first and greatest, in time scales; a slower integral would hide an offset.
_INTEGRAL_TIMES = (0.5, 3.0, 10.0)
_CHANGE = 4.0  # time scales for which a run is followed after a disturbance has changed
_OFFSET = 1e-3  # of an input's size: to hold the set point against less needs no integral


class DefaultForm:
    """For a run `z` of a good law, which tells how far the readings move and what the inputs should be."""

    def __init__(self, setting: Setting, lqg: Lqg, model: LoopModel, z: np.ndarray) -> None:
        self.setting, self.problem, self.step = setting, (problem := setting.problem), z[0, 1]
        self.time_scale, self.lqr = lqg.time_scale, lqg.gain()
        self.has_lags = bool(problem.sensors) or len(setting.measured) < len(problem.states)
        self.is_ahead = (
            np.abs(setting.C).sum(axis=1) == 0
        )  # a reading of the disturbances alone is fed forward
        readings = [model.loop.readings.get(y, reads) for y, reads in setting.measured.items()]
        self.rests = np.array([float(setting.task.equilibrium[u]) for u in problem.inputs])
        self.readings = model.values(readings, z) - [
            [setting.at_rest(reads)] for reads in setting.measured.values()
        ]
        self.inputs = model.values([problem.symbols[u] for u in problem.inputs], z) - self.rests[:, None]
        spreads = self.readings.std(axis=1) + 1e-3 * np.abs(setting.F) @ setting.reaches
        self.units = setting.input_sizes[:, None] / np.where(spreads > 0, spreads, 1.0)

    @property
    def integrated(self) -> list[str]:
        """The set point's errors as a law can read them; none if no constant signal or parameter leaves an offset."""
        setting, scope = self.setting, self.problem.scope
        if (np.abs(setting.steady[len(setting.A) :]).sum(axis=1) <= _OFFSET * setting.input_sizes).all():
            return []
        errors = []
        for name, value in setting.task.at.items():
            readers = [y for y, reads in setting.measured.items() if reads == scope[name]]
            known = {*setting.measured, *self.problem.constants}
            if readers:
                errors.append(deviation(readers[0], value))
            elif not self.problem.sensors and {symbol.name for symbol in scope[name].free_symbols} <= known:
                errors.append(deviation(name, value))
        if not errors and len(setting.measured) == 1:  # the one reading stands for the set point
            errors = [deviation(y, setting.at_rest(reads)) for y, reads in setting.measured.items()]
        return errors if len(errors) == len(setting.task.at) <= len(self.problem.inputs) else []

    def seeds(self, *, integral: bool) -> Iterator[LawForm]:
        """The form with gains that are fitted to the run, for some lengths of the lags, and with less of them."""
        for sensor_lag, input_lag in (
            itertools.product(_SENSOR_LAGS, _INPUT_LAGS) if self.has_lags else [(0, 0)]
        ):
            lags = [
                max(share * self.time_scale, self.problem.period or 0) for share in (sensor_lag, input_lag)
            ]
            features = self.readings
            if self.has_lags:
                slow = self._lagged(features, lags[0])
                trends = np.where(self.is_ahead[:, None], slow, features - slow)
                features = np.vstack([features, trends, -self._lagged(self.inputs, lags[1])])
            sizes = features.std(axis=1) + 1e-300
            fitted = np.linalg.lstsq(features.T / sizes, self.inputs.T, rcond=1e-3)[0].T / sizes
            for share in _GENTLER:
                yield self._form(share * fitted, lags, integral)

    def _lagged(self, values: np.ndarray, lag: float) -> np.ndarray:
        kept = np.exp(-self.step / lag)
        return signal.lfilter([0, 1 - kept], [1, -kept], values - values[:, :1]) + values[:, :1]

    def _form(self, fitted: np.ndarray, lags: list[float], integral: bool) -> LawForm:
        problem, setting, gains, memory, law = self.problem, self.setting, {}, {}, {}

        def gain(name: str, value: float, low: float, high: float) -> str:
            name = unused(problem, name)
            low, high = (float(f"{end:.3g}") for end in (low, high))
            gains[name] = {"value": float(np.clip(value, low, high)), "bounds": (low, high)}
            return name_text(name)

        def lag(name: str, time: float, initial: str) -> str:
            own, longest = unused(problem, f"{name}_lag"), _LONGEST * self.time_scale
            constant = gain(
                f"T_{name}",
                time,
                min(max(_SHORTEST * self.time_scale, problem.period or 0), longest / 2),
                longest,
            )
            memory[own] = {"rate": f"({name_text(name)} - {name_text(own)})/{constant}", "initial": initial}
            return own

        factors = [
            ("+", "k", y, deviation(y, setting.at_rest(reads))) for y, reads in setting.measured.items()
        ]
        units = self.units
        if self.has_lags:
            for (y, reads), is_ahead in zip(setting.measured.items(), self.is_ahead):
                own = lag(y, lags[0], name_text(y))
                trend = ("+", "k_trend", y, f"({name_text(y)} - {name_text(own)})")
                factors.append(
                    ("+", "k_lag", y, deviation(own, setting.at_rest(reads))) if is_ahead else trend
                )
            factors += [
                ("-", "k_lag", u, deviation(lag(u, lags[1], f"{rest:.6g}"), rest))
                for u, rest in zip(problem.inputs, self.rests)
            ]
            units = np.hstack([units, units, np.outer(setting.input_sizes, 1 / setting.input_sizes) / 3])
        for row, (u, ends) in enumerate(problem.inputs.items()):
            suffix = f"_{u}" if len(problem.inputs) > 1 else ""
            # Signals that lean one way call for a bias, unless an integral finds it.
            is_biased = not integral and (setting.reaches.any() or setting.errors.any())
            text = gain(f"{u}_0", self.rests[row], *ends) if is_biased else f"{self.rests[row]:.6g}"
            for (sign, stem, name, factor), value, most in zip(factors, fitted[row], _WIDEST * units[row]):
                side = self._feedback_sign if stem == "k" and name == self._only_reading else 0
                low, high = -most * (side <= 0), most * (side >= 0)
                text += f" {sign} {gain(f'{stem}_{name}{suffix}', value, low, high)}*{factor}"
            law[u] = text.removeprefix("0 + ")
            if integral:
                own, terms = unused(problem, f"{u}_integral"), []
                law[u] += f" + {name_text(own)}"
                for name, error, quickest in zip(setting.task.at, self.integrated, self._integral_gain[row]):
                    if quickest:
                        low, first, high = np.sort(quickest / np.array(_INTEGRAL_TIMES))
                        terms.append(f"{gain(f'k_integral_{name}{suffix}', first, low, high)}*{error}")
                tracking = f"{max(self.time_scale / 2, problem.period or 0):.2g}"
                terms.append(f"({name_text(u)} - ({law[u]}))/{tracking}")
                memory[own] = {"rate": " + ".join(terms), "initial": "0"}
        return LawForm.of_table(problem, {"law": law, "memory": memory, "gains": gains})

    @property
    def _only_reading(self) -> str | None:
        """The one reading of the states, if one input holds one quantity by it."""
        names = [name for name, is_ahead in zip(self.setting.measured, self.is_ahead) if not is_ahead]
        return names[0] if len(names) == len(self.problem.inputs) == len(self.setting.task.at) == 1 else None

    @property
    def _feedback_sign(self) -> float:
        """That of a gain which draws that reading back. A scenario may favour the other, but far away it is fatal."""
        response = self.setting.C @ self._steady_response
        return float(-np.sign(response[~self.is_ahead][0, 0]))

    @property
    def _integral_gain(self) -> np.ndarray:
        """By input and error: what undoes an error in one time scale, under the LQR that the form was fitted to."""
        return -np.linalg.pinv(self.setting.outputs @ self._steady_response) / self.time_scale

    @cached_property
    def _steady_response(self) -> np.ndarray:
        """Of the states to a constant that is added to each input, under LQR."""
        return np.linalg.solve(self.setting.B @ self.lqr - self.setting.A, self.setting.B)


def survives_a_change(setting: Setting, margin: sp.Expr, time_scale: float) -> bool:
    """Whether, in the linearisation, any law could keep the margin after holding the set point against a disturbance.

    The disturbance has lasted at one end of its bounds and jumps to the other. No input does more for the margin at a
    later time than the one that stays at the bounds which that margin's impulse response points to.
    """
    problem, count = setting.problem, len(setting.problem.disturbances)
    times = np.linspace(0, _CHANGE * time_scale, 81)
    step, rows = linalg.expm(setting.A * times[1]), [setting.slopes([margin])[0][0]]
    for _ in times[1:]:
        rows.append(rows[-1] @ step)
    rests = np.array([float(setting.task.equilibrium[u]) for u in problem.inputs])
    low, high = np.array(list(problem.inputs.values())).T - rests
    ends = np.array([w.bounds for w in problem.disturbances.values()]).reshape(-1, 2).T - list(
        setting.calm.values()
    )
    for lasting in corners(ends[0], ends[1], 16):
        steady = setting.steady[:, :count] @ (lasting / setting.reaches[:count])
        states, inputs = np.split(steady, [len(setting.A)])
        share = np.min(
            [1.0, *(np.where(inputs > 0, high, low) / np.where(inputs, inputs, 1e-300))[inputs != 0]]
        )
        helps, harms = np.array(rows) @ setting.B, np.array(rows) @ setting.E[:, :count]
        slopes = np.maximum(helps * low, helps * high).sum(axis=1) + np.minimum(
            harms * ends[0], harms * ends[1]
        ).sum(axis=1)
        best = (
            setting.at_rest(margin)
            + share * np.array(rows) @ states
            + integrate.cumulative_trapezoid(slopes, times, initial=0)
        )
        if best.min() < 0:
            return False
    return True
