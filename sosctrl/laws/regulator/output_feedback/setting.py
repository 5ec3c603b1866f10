"""What a tuned law is designed for: the plant at its equilibrium, what the law may read, and the cost's weights."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy as sp
from scipy import linalg

from sosctrl.algebra.numbers import exact
from sosctrl.dynamics.compiling import compiled, stacked
from sosctrl.laws.regulator.set_point import at_equilibrium
from sosctrl.laws.regulator.weights import with_default_weights
from sosctrl.problem.syntax.text import replaced
from sosctrl.problem.values import Named
from sosctrl.proofs.regulator.specification import Specification

_SINGULAR = 1e-10  # of the largest singular value; a smaller one is the error of the differences
_AHEAD = 2.0  # an input that acts late must give more for a while than it would for good


class Setting:
    """The plant linearised at its equilibrium, where the disturbances rest: d' = A d + B e + E w.

    `measured` holds the sensors, or without any the states that the law may read. Matrices are in the user's units.
    """

    def __init__(self, task: Specification) -> None:
        problem = self.problem = task.problem
        self.calm = {
            name: float(w.value) if w.value.is_number else min(max(0.0, w.bounds[0]), w.bounds[1])
            for name, w in problem.disturbances.items()
        }
        still = {
            name: {"bounds": w.bounds, "value": self.calm[name]} for name, w in problem.disturbances.items()
        }
        calm = problem.replace(disturbances=still, assumptions=()).undisturbed()
        resting = at_equilibrium(replace(task, problem=calm, keep=()))[0]
        self.task = replace(task, equilibrium=resting.equilibrium, weights=resting.weights)
        sensed = {name: sensor.reads for name, sensor in problem.sensors.items()}
        self.measured = Named(sensed or {name: problem.symbols[name] for name in task.using})
        self.errors = np.array([problem.sensors[y].error if sensed else 0.0 for y in self.measured])
        nominal = {name: problem.parameters[name].value for name in problem.uncertain}
        self._point = (
            {name: float(value) for name, value in resting.equilibrium.items()} | self.calm | nominal
        )
        self._bounds = {
            **problem.bounds,
            **problem.inputs,
            **{w: d.bounds for w, d in problem.disturbances.items()},
            **problem.uncertain,
        }
        self.A, self.B, self.E = self.slopes(list(problem.dynamics.values()))
        self.C, _, self.F = self.slopes(list(self.measured.values()))
        self.outputs = self.slopes([problem.scope[name] for name in task.at])[0]
        # How far each disturbance, and then each uncertain parameter, can be from its value at rest.
        unknown = (*problem.disturbances, *problem.uncertain)
        self.reaches = np.array(
            [max(abs(end - self._point[name]) for end in self._bounds[name]) for name in unknown]
        )
        self.input_sizes = self._input_sizes(with_default_weights(replace(resting, weights=Named())))
        defaults = {name: float(f"{size**-2:.3g}") for name, size in zip(problem.inputs, self.input_sizes)}
        self.task = replace(self.task, weights=Named(dict(resting.weights) | defaults | dict(task.weights)))

    def at_rest(self, expression: sp.Expr) -> float:
        """Its value at the equilibrium."""
        values = self._point | dict(self.problem.constants)
        return float(
            replaced(expression, {self.problem.symbols[x]: sp.Rational(exact(v)) for x, v in values.items()})
        )

    def slopes(self, expressions: list[sp.Expr]) -> list[np.ndarray]:
        """At the equilibrium: by the states, by the inputs, and by the disturbances and uncertain parameters."""
        problem, (low, high) = self.problem, np.array(list(self._bounds.values())).T[:, :, None]
        constants = {problem.symbols[name]: value for name, value in problem.constants.items()}
        function = compiled(expressions, [problem.symbols[name] for name in self._bounds], constants)
        point = np.array([[self._point[name]] for name in self._bounds])
        steps = np.diag(1e-6 * np.minimum(high - low, np.abs(point) + 1)[:, 0])
        after, before = ((point + sign * steps).clip(low, high) for sign in (1, -1))
        slopes = (stacked(function(*after), after[0]) - stacked(function(*before), after[0])) / np.diag(
            after - before
        )
        return np.split(slopes, np.cumsum([len(problem.states), len(problem.inputs)]), axis=1)

    @cached_property
    def steady(self) -> np.ndarray:
        """By state and input: the change that holds the set point against the whole reach of each unknown."""
        system = np.block([[self.A, self.B], [self.outputs, np.zeros((len(self.outputs), self.B.shape[1]))]])
        pushes = np.vstack([self.E, np.zeros((len(self.outputs), self.E.shape[1]))]) * self.reaches
        sizes = np.linalg.norm(system, axis=0) + 1e-300
        return linalg.pinv(system / sizes, rtol=_SINGULAR) @ -pushes / sizes[:, None]

    def _input_sizes(self, weights: Named[float]) -> np.ndarray:
        """What the default weights stand for, or what counters the disturbances, as far as the bounds let it."""
        inputs = self.problem.inputs
        room = [max(abs(end - self._point[name]) for end in ends) for name, ends in inputs.items()]
        countering = np.minimum(_AHEAD * np.abs(self.steady[len(self.A) :]).sum(axis=1), room)
        return np.maximum([weights[name] ** -0.5 for name in inputs], countering)
