"""The optimal control problem, as the user states it."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from functools import lru_cache, partial, wraps
from importlib import import_module
from typing import Any, NoReturn, SupportsIndex, TypeVar

import sympy as sp
from sympy.core.function import Application

from sosctrl.errors import InvalidInput, option, quoted
from sosctrl.problem import statement
from sosctrl.problem.checks.sanity import require_sensible
from sosctrl.problem.equations import Equations
from sosctrl.problem.parts import expressions_in, parts_of
from sosctrl.problem.signals import Disturbance, Sensor
from sosctrl.problem.syntax.display import Lines, Summarised
from sosctrl.problem.syntax.text import to_text, with_unit
from sosctrl.problem.values import Interval, Key, Named, Parameter, name_of

Built = TypeVar("Built")
_FIELDS = (
    *("name", "horizon", "time_unit", "final_time", "running_cost", "terminal_cost", "target", "constraints"),
    *("dynamics", "bounds", "inputs", "parameters", "initial", "units", "definitions"),
    *("disturbances", "sensors", "assumptions", "initial_set"),
)


class Problem(Summarised):
    """Steer x' = f(t, x, u) into `target` by `horizon`, at least cost ∫ running_cost dt + terminal_cost.

    `dynamics` maps each state to its rate, and `bounds` and `inputs` map states and inputs to (low, high).
    Expressions are SymPy or text, in which `t` is time; `definitions` names parts of them.
    `constraints` hold throughout. The running cost defaults to the sum of squared inputs. A parameter is a number, or
    `{"value": ..., "bounds": (low, high)}` if it is uncertain. `initial` gives states a usual start or a
    range of starts, which the relations in `initial_set` cut. A disturbance is `{"bounds": ..., "value": nominal}`,
    and a sensor is `{"reads": ..., "error": ..., "period": ...}`. A claim lasts as long as the `assumptions` hold.
    Problems are immutable: `replace` makes a changed copy.
    """

    name: str
    horizon: float | None
    time_unit: str
    final_time: str
    running_cost: sp.Expr
    terminal_cost: sp.Expr
    target: tuple[sp.Rel, ...]
    constraints: tuple[sp.Rel, ...]
    initial_set: tuple[sp.Rel, ...]
    assumptions: tuple[sp.Rel, ...]
    dynamics: Named[sp.Expr]
    bounds: Named[Interval]
    inputs: Named[Interval]
    parameters: Named[Parameter]
    disturbances: Named[Disturbance]
    sensors: Named[Sensor]
    initial: Named[Interval]
    derived: Named[str]  # the formulas of parameters and initial values that follow other parameters
    units: Named[str]
    symbols: Named[sp.Symbol]
    definitions: Named[sp.Expr]  # each in the symbols alone, like every other expression here
    is_polynomial: bool  # in time, the states, the inputs and the uncertain parameters
    _texts: dict[str, Any]  # the expressions as they were stated, with the names of definitions in them

    def __init__(
        self,
        dynamics: Mapping[Key, Any],
        bounds: Mapping[Key, Any],
        inputs: Mapping[Key, Any] | None = None,
        *,
        horizon: float | None = None,
        target: Any = (),
        constraints: Any = (),
        running_cost: Any = None,
        terminal_cost: Any = 0,
        final_time: str = "free",
        parameters: Mapping[Key, Any] | None = None,
        initial: Mapping[Key, Any] | None = None,
        units: Mapping[Key, str] | None = None,
        name: str = "",
        time_unit: str = "",
        definitions: Mapping[Key, Any] | None = None,
        disturbances: Mapping[Key, Any] | None = None,
        sensors: Mapping[Key, Any] | None = None,
        assumptions: Any = (),
        initial_set: Any = (),
    ) -> None:
        parts = parts_of(
            dynamics=dynamics,
            bounds=bounds,
            inputs={} if inputs is None else inputs,
            horizon=horizon,
            target=target,
            constraints=constraints,
            running_cost=running_cost,
            terminal_cost=terminal_cost,
            final_time=final_time,
            parameters=parameters or {},
            initial=initial or {},
            units=units or {},
            name=name,
            time_unit=time_unit,
            definitions=definitions or {},
            disturbances=disturbances or {},
            sensors=sensors or {},
            assumptions=assumptions,
            initial_set=initial_set,
        )
        vars(self).update(parts)
        equations = Equations(self)
        require_sensible(self, equations)
        vars(self).update(is_polynomial=all(term.is_polynomial for term in equations.terms))

    @property
    def scope(self) -> dict[str, sp.Expr]:
        """What each name stands for in an expression: the symbols and the definitions."""
        return {**self.symbols, **self.definitions}

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states, in order."""
        return tuple(self.dynamics)

    @property
    def uncertain(self) -> Named[Interval]:
        """The bounds of the parameters that can take more than one value."""
        return Named((name, p.bounds) for name, p in self.parameters.items() if p.bounds and p.uncertain)

    @property
    def period(self) -> float | None:
        """The time between two readings of the sensors, for which the inputs are held, if they are sampled."""
        return next((sensor.period for sensor in self.sensors.values()), None)

    @property
    def span(self) -> float:
        """The horizon; without one, a unit of time."""
        return self.horizon or 1.0

    @property
    def variables(self) -> Named[Interval]:
        """The bounds of time, the states, the uncertain parameters and the inputs, in that order."""
        return Named({"t": (0.0, self.span), **self.bounds, **self.uncertain, **self.inputs})

    @property
    def constants(self) -> Named[float]:
        """The values of the parameters that are not uncertain."""
        return Named((name, p.value) for name, p in self.parameters.items() if not p.uncertain)

    @property
    def scaled(self) -> Any:
        """The polynomial relaxation. It is kept for programs that use it; nothing in the package does."""
        return import_module("sosctrl.relaxation.choice").relaxation_of(self)

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some of the constructor's arguments changed."""
        statement.require_known(changes, _FIELDS, "part of a problem")
        arguments = self._arguments() | changes
        if "units" not in changes:  # those of disturbances and sensors go when these do
            kept = {name_of(key) for group in ("disturbances", "sensors") for key in arguments[group] or ()}
            gone = {*self.disturbances, *self.sensors} - kept
            arguments["units"] = {name: unit for name, unit in self.units.items() if name not in gone}
        return Problem(**arguments)

    def _arguments(self) -> dict[str, Any]:
        arguments = {name: getattr(self, name) for name in _FIELDS} | self._texts
        for name in ("parameters", "initial"):
            arguments[name] = {key: self.derived.get(key, value) for key, value in arguments[name].items()}
        for name in ("dynamics", "inputs", "parameters", "disturbances"):
            arguments[name] = {self.symbols[key]: value for key, value in arguments[name].items()}
        return arguments

    def texts(self) -> dict[str, Any]:
        """The constructor's arguments that hold expressions, as text that gives the same problem again."""
        if self.definitions or not self.is_polynomial:
            return deepcopy(self._texts)
        return deepcopy(self._texts) | {
            "definitions": {},
            "dynamics": {x: to_text(rate) for x, rate in self.dynamics.items()},
            "running_cost": to_text(self.running_cost),
            "terminal_cost": to_text(self.terminal_cost),
            "target": [to_text(relation) for relation in self.target],
            "constraints": [to_text(relation) for relation in self.constraints],
        }

    def with_parameters(self, values: Mapping[Key, Any]) -> "Problem":
        """A copy with some parameters changed. One that is set to a number is no longer uncertain."""
        changes = statement.mapping(values, "parameters")
        statement.require_known(changes, self.parameters, "parameter")
        merged = self._arguments()["parameters"] | {self.symbols[name]: new for name, new in changes.items()}
        return self.replace(parameters=merged) if changes else self

    def nominal(self) -> "Problem":
        """A copy with each uncertain parameter at its nominal value."""
        return self.with_parameters({name: self.parameters[name].value for name in self.uncertain})

    def undisturbed(self) -> "Problem":
        """A copy with each disturbance on its nominal course, and without sensors."""
        if not self.disturbances and not self.sensors:
            return self
        courses = {name: disturbance.value for name, disturbance in self.disturbances.items()}
        return self.replace(definitions=self._texts["definitions"] | courses, disturbances={}, sensors={})

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError("A Problem is immutable. Use problem.replace(...).")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("A Problem is immutable. Use problem.replace(...).")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Problem):
            return False
        return self is other or all(
            repr(getattr(self, name)) == repr(getattr(other, name)) for name in _FIELDS
        )

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        # SymPy rewrites functions as it unpickles them.
        if any(expression.has(Application) for expression in expressions_in(vars(self))):
            return partial(Problem, **self._arguments()), ()
        return super().__reduce_ex__(protocol)

    def __hash__(self) -> int:
        return hash((self.name, self.horizon, self.states))

    def _summary(self) -> tuple[str, Lines]:
        def box(name: str, ends: Interval) -> str:
            return f"{name} in [{ends[0]:g}, {ends[1]:g}] {self.units.get(name, '')}".rstrip()

        texts = self.texts()
        lines = [(f"{x}'", f"{rate},  {box(x, self.bounds[x])}") for x, rate in texts["dynamics"].items()]
        lines += [("where", f"{name} = {text}") for name, text in texts["definitions"].items()]
        lines += [("input", box(u, ends)) for u, ends in self.inputs.items()]
        lines += [("uncertain", box(p, ends)) for p, ends in self.uncertain.items()]
        lines += [("disturbance", box(name, w.bounds)) for name, w in self.disturbances.items()]
        for name, sensor in self.sensors.items():
            error = f" ± {sensor.error:g}" if sensor.error else ""
            every = f", every {with_unit(sensor.period, self.time_unit)}" if sensor.period else ""
            lines.append(("sensor", f"{name} = {texts['sensors'][name]['reads']}{error}{every}"))
        final = f" + {texts['terminal_cost']}" if self.terminal_cost != 0 else ""
        lines += [
            ("parameters", ", ".join(f"{name} = {p.value:g}" for name, p in self.parameters.items())),
            ("cost", f"integral of ({texts['running_cost']}){final}"),
            ("constraints", ", ".join(texts["constraints"])),
            ("initial set", ", ".join(texts["initial_set"])),
            ("assumptions", ", ".join(texts["assumptions"])),
            ("target", ", ".join(texts["target"]) or "anywhere"),
        ]
        if self.horizon is not None:
            lines.append(
                ("horizon", f"{with_unit(self.horizon, self.time_unit)}, final time {self.final_time}")
            )
        return self.name or "Problem", [(label, " ".join(text.splitlines())) for label, text in lines if text]


def require_problem(value: object) -> None:
    """Refuse what is no Problem, such as the name of one."""
    if not isinstance(value, Problem):
        raise InvalidInput(f"{quoted(value)} is not a Problem. Build one, or read one with load_problem.")


def require_horizon(problem: Problem, purpose: str) -> None:
    """Refuse a problem without a horizon. `purpose` starts the sentence, as in "A counterfactual"."""
    require_problem(problem)
    if problem.horizon is None:
        raise InvalidInput(
            f"{purpose} needs a horizon, and horizon is missing. "
            f"Give the latest final time, as in horizon = 10{option(' or --horizon 10', '')}."
        )


def require_inputs(problem: Problem, purpose: str) -> None:
    """Refuse a problem without inputs."""
    require_problem(problem)
    if not problem.inputs:
        raise InvalidInput(
            f"{purpose} needs an input, and the problem has no inputs. Add one under [inputs], "
            "or study the system alone with simulate, lyapunov or range."
        )


def require_steerable(problem: Problem, purpose: str) -> None:
    """Refuse a problem that states no task of optimal control."""
    require_inputs(problem, purpose)
    require_horizon(problem, purpose)


def kept_per_problem(build: Callable[[Problem], Built]) -> Callable[[Problem], Built]:
    """Keep what is built from each of the latest problems. Identity decides, since comparing problems is slow."""
    kept = lru_cache(maxsize=64)(lambda _, problem: build(problem))
    return wraps(build)(lambda problem: kept(id(problem), problem))
