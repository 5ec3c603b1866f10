"""The optimal control problem, as the user states it."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NoReturn

import sympy as sp

from sosctrl.errors import InvalidInput, quoted
from sosctrl.problem import statement
from sosctrl.problem.display import Lines, Summarised
from sosctrl.problem.limits import MAX_VARIABLES
from sosctrl.problem.scaling import ScaledProblem
from sosctrl.problem.text import to_text, with_unit
from sosctrl.problem.values import Interval, Key, Named, Parameter, interval, positive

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
    horizon: float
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
        inputs: Mapping[Key, Any],
        *,
        horizon: float,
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
        rates, boxes = statement.mapping(dynamics, "dynamics"), statement.mapping(bounds, "bounds")
        limits, constants = (
            statement.mapping(inputs, "inputs"),
            statement.mapping(parameters or {}, "parameters"),
        )
        starts, labels = statement.mapping(initial or {}, "initial"), statement.mapping(units or {}, "units")
        mentions = [*bounds, *rates.values(), target, constraints, running_cost, terminal_cost]
        symbols = statement.collect_symbols([dynamics, inputs, parameters or {}], mentions)
        if not rates or not limits:
            raise InvalidInput(f"The problem has no {'inputs' if rates else 'states'}. Give at least one.")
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
            horizon=positive(horizon, "horizon"),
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
        self.scaled.require_sensible_sets()

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states, in order."""
        return tuple(self.dynamics)

    @property
    def uncertain(self) -> Named[Interval]:
        """The bounds of the parameters that can take more than one value."""
        return Named((name, p.bounds) for name, p in self.parameters.items() if p.bounds and p.uncertain)

    @cached_property
    def scaled(self) -> ScaledProblem:
        """The problem on the unit box, for the package's own use."""
        return ScaledProblem(self)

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

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "scaled"}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and repr(self.__getstate__()) == repr(other.__getstate__())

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
            ("horizon", f"{with_unit(self.horizon, self.time_unit)}, final time {self.final_time}"),
        ]
        return self.name or "Problem", [line for line in lines if line[1]]


def require_problem(value: object) -> None:
    """Refuse what is no Problem, such as the name of one."""
    if not isinstance(value, Problem):
        raise InvalidInput(f"{quoted(value)} is not a Problem. Build one, or read one with load_problem.")
