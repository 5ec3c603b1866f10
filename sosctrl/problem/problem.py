"""The optimal control problem, as the user states it."""

from collections.abc import Callable, Mapping
from functools import lru_cache, wraps
from importlib import import_module
from typing import Any, NoReturn, TypeVar

import sympy as sp

from sosctrl.errors import InvalidInput, quoted
from sosctrl.problem import statement
from sosctrl.problem.display import Lines, Summarised
from sosctrl.problem.limits import MAX_VARIABLES
from sosctrl.problem.sanity import require_sensible
from sosctrl.problem.text import to_text, with_unit
from sosctrl.problem.values import Interval, Key, Named, Parameter, interval, positive

Built = TypeVar("Built")
_FIELDS = (
    *("name", "horizon", "time_unit", "final_time", "running_cost", "terminal_cost", "target", "constraints"),
    *("dynamics", "bounds", "inputs", "parameters", "initial", "units"),
)


class Problem(Summarised):
    """Steer x' = f(t, x, u) into `target` by `horizon`, at least cost ∫ running_cost dt + terminal_cost.

    `dynamics` maps each state to its rate, and `bounds` and `inputs` map states and inputs to (low, high).
    Expressions are SymPy polynomials or text, in which `t` is time. `constraints` hold throughout.
    The running cost defaults to the sum of squared inputs. A parameter is a number, or
    `{"value": ..., "bounds": (low, high)}` if it is uncertain. `initial` gives states a usual start or a
    range of starts. Problems are immutable: `replace` makes a changed copy.
    """

    name: str
    horizon: float | None
    time_unit: str
    final_time: str
    running_cost: sp.Expr
    terminal_cost: sp.Expr
    target: tuple[sp.Rel, ...]
    constraints: tuple[sp.Rel, ...]
    dynamics: Named[sp.Expr]
    bounds: Named[Interval]
    inputs: Named[Interval]
    parameters: Named[Parameter]
    initial: Named[Interval]
    units: Named[str]
    symbols: Named[sp.Symbol]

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
    ) -> None:
        inputs = {} if inputs is None else inputs
        rates, boxes = statement.mapping(dynamics, "dynamics"), statement.mapping(bounds, "bounds")
        limits, constants = (
            statement.mapping(inputs, "inputs"),
            statement.mapping(parameters or {}, "parameters"),
        )
        starts, labels = statement.mapping(initial or {}, "initial"), statement.mapping(units or {}, "units")
        mentions = [*bounds, *rates.values(), target, constraints, running_cost, terminal_cost]
        symbols = statement.collect_symbols([dynamics, inputs, parameters or {}], mentions)
        if not rates:
            raise InvalidInput("The problem has no states. Give at least one.")
        statement.require_known(boxes, rates, "state in bounds")
        statement.require_known(starts, rates, "state in initial")
        statement.require_known(labels, [*rates, *limits], "state or input in units")
        for state in rates:
            if state not in boxes:
                raise InvalidInput(f"states.{state}.bounds is missing. Every state needs finite bounds.")
        if not isinstance(final_time, str) or final_time not in ("free", "fixed"):
            raise InvalidInput(f"final_time must be 'free' or 'fixed', not {quoted(final_time)}.")
        if running_cost is None:
            running_cost = sp.Add(*(symbols[each] ** 2 for each in limits))
        box = Named((x, interval(boxes[x], f"states.{x}.bounds")) for x in rates)
        vars(self).update(
            name=statement.label(name, "name"),
            horizon=None if horizon is None else positive(horizon, "horizon"),
            time_unit=statement.label(time_unit, "time_unit"),
            final_time=final_time,
            dynamics=Named(
                (x, statement.expression(f, symbols, f"states.{x}.rate")) for x, f in rates.items()
            ),
            running_cost=statement.expression(running_cost, symbols, "running_cost"),
            terminal_cost=statement.expression(terminal_cost, symbols, "terminal_cost"),
            target=statement.relations(target, symbols, "target"),
            constraints=statement.relations(constraints, symbols, "constraints"),
            bounds=box,
            inputs=Named((u, interval(pair, f"inputs.{u}.bounds")) for u, pair in limits.items()),
            parameters=Named((p, statement.parameter(v, f"parameters.{p}")) for p, v in constants.items()),
            initial=Named(
                (x, statement.initial_range(v, box[x], f"states.{x}.initial")) for x, v in starts.items()
            ),
            units=Named((x, statement.label(unit, f"The unit of {x}")) for x, unit in labels.items()),
            symbols=Named(symbols),
        )
        if (count := len(rates) + len(limits) + len(self.uncertain)) > MAX_VARIABLES:
            raise InvalidInput(
                f"The problem has {count} states, inputs and uncertain parameters, "
                f"above the limit of {MAX_VARIABLES}."
            )
        require_sensible(
            variables=self.variables,
            symbols=self.symbols,
            constants=self.constants,
            rates=self.dynamics,
            costs=(self.running_cost, self.terminal_cost),
            target=self.target,
            constraints=self.constraints,
            inputs=tuple(self.inputs),
            fixed_time=final_time == "fixed",
        )

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states, in order."""
        return tuple(self.dynamics)

    @property
    def uncertain(self) -> Named[Interval]:
        """The bounds of the parameters that can take more than one value."""
        return Named((name, p.bounds) for name, p in self.parameters.items() if p.bounds and p.uncertain)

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
        """The polynomial stand-in. It is kept for programs that use it; nothing in the package does."""
        return import_module("sosctrl.relaxation").relaxation_of(self)

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some of the constructor's arguments changed."""
        statement.require_known(changes, _FIELDS, "part of a problem")
        arguments = {name: getattr(self, name) for name in _FIELDS}
        for name in ("dynamics", "inputs", "parameters"):
            arguments[name] = {self.symbols[key]: value for key, value in arguments[name].items()}
        return Problem(**arguments | changes)

    def with_parameters(self, values: Mapping[Key, Any]) -> "Problem":
        """A copy with some parameters changed. One that is set to a number is no longer uncertain."""
        changes = statement.mapping(values, "parameters")
        statement.require_known(changes, self.parameters, "parameter")
        merged = {self.symbols[name]: changes.get(name, old) for name, old in self.parameters.items()}
        return self.replace(parameters=merged) if changes else self

    def nominal(self) -> "Problem":
        """A copy with each uncertain parameter at its nominal value."""
        return self.with_parameters({name: self.parameters[name].value for name in self.uncertain})

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError("A Problem is immutable. Use problem.replace(...).")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("A Problem is immutable. Use problem.replace(...).")

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Problem) and repr(vars(self)) == repr(vars(other)))

    def __hash__(self) -> int:
        return hash((self.name, self.horizon, self.states))

    def _summary(self) -> tuple[str, Lines]:
        def box(name: str, ends: Interval) -> str:
            return f"{name} in [{ends[0]:g}, {ends[1]:g}] {self.units.get(name, '')}".rstrip()

        lines = [(f"{x}'", f"{to_text(f)},  {box(x, self.bounds[x])}") for x, f in self.dynamics.items()]
        lines += [("input", box(u, ends)) for u, ends in self.inputs.items()]
        lines += [("uncertain", box(p, ends)) for p, ends in self.uncertain.items()]
        final = f" + {to_text(self.terminal_cost)}" if self.terminal_cost != 0 else ""
        lines += [
            ("parameters", ", ".join(f"{name} = {p.value:g}" for name, p in self.parameters.items())),
            ("cost", f"integral of ({to_text(self.running_cost)}){final}"),
            ("constraints", ", ".join(map(to_text, self.constraints))),
            ("target", ", ".join(map(to_text, self.target)) or "anywhere"),
        ]
        if self.horizon is not None:
            lines.append(
                ("horizon", f"{with_unit(self.horizon, self.time_unit)}, final time {self.final_time}")
            )
        return self.name or "Problem", [line for line in lines if line[1]]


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
            "Give the latest final time, as in horizon = 10 or --horizon 10."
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
