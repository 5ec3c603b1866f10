"""From the arguments of Problem, as users give them, to its checked parts."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from sosctrl.errors import InvalidInput, quoted
from sosctrl.problem import statement
from sosctrl.problem.derived import derived
from sosctrl.problem.limits import MAX_STATED_VARIABLES, MAX_TOTAL_NODES
from sosctrl.problem.signals import disturbance_entry, disturbances_of, sensor_entry, sensors_of
from sosctrl.problem.syntax.calls import measure
from sosctrl.problem.syntax.definitions import resolved
from sosctrl.problem.syntax.hints import NO_BOUNDS
from sosctrl.problem.syntax.parser import Scope
from sosctrl.problem.values import Named

_TABLES = (
    "dynamics",
    "bounds",
    "inputs",
    "parameters",
    "initial",
    "units",
    "definitions",
    "disturbances",
    "sensors",
)
_COSTS = ("running_cost", "terminal_cost")
_RELATIONS = ("target", "constraints", "initial_set", "assumptions")


def parts_of(**given: Any) -> dict[str, Any]:
    """The attributes of a Problem. Its expressions are also kept as the text that they were read from."""
    tables = {key: statement.mapping(given[key], key) for key in _TABLES}
    mentions = [*given["bounds"], *tables["dynamics"].values(), *tables["definitions"].values()]
    names = statement.collect_symbols(
        [
            given[key]
            for key in ("dynamics", "inputs", "parameters", "definitions", "disturbances", "sensors")
        ],
        [*mentions, *(given[key] for key in _RELATIONS + _COSTS)],
    )
    _require_matching(tables)
    if not isinstance(given["final_time"], str) or given["final_time"] not in ("free", "fixed"):
        raise InvalidInput(f"final_time must be 'free' or 'fixed', not {quoted(given['final_time'])}.")
    if given["running_cost"] is None:
        given["running_cost"] = sp.Add(*(names[u] ** 2 for u in tables["inputs"]))

    texts = _texts(given | tables, names)
    for name, entry in (texts["disturbances"] | texts["sensors"]).items():
        if "unit" in entry:
            tables["units"][name] = entry.pop("unit")
    symbols = {x: symbol for x, symbol in names.items() if x not in tables["definitions"] | tables["sensors"]}
    definitions = resolved(texts["definitions"], symbols)
    scope = symbols | definitions
    parts = {
        "name": statement.label(given["name"], "name"),
        "time_unit": statement.label(given["time_unit"], "time_unit"),
        "units": Named((x, statement.label(unit, f"The unit of {x}")) for x, unit in tables["units"].items()),
        "horizon": statement.horizon(given["horizon"], scope),
        "final_time": given["final_time"],
        "symbols": Named(symbols),
        "definitions": Named(definitions),
        "_texts": texts,
        "disturbances": disturbances_of(texts["disturbances"], scope),
        "sensors": sensors_of(texts["sensors"], scope),
        **_numbers(tables, scope),
        **_expressions(texts, scope),
    }
    if sum(measure(expression).nodes for expression in expressions_in(parts)) > MAX_TOTAL_NODES:
        raise InvalidInput(
            f"With its definitions written out, the problem is above the limit of {MAX_TOTAL_NODES:,} operations."
        )
    _require_roles(parts)
    return parts


def expressions_in(parts: Mapping[str, Any]) -> list[sp.Basic]:
    """Every expression and relation among a problem's attributes."""
    costs = (parts[key] for key in _COSTS)
    return [
        *parts["dynamics"].values(),
        *parts["definitions"].values(),
        *costs,
        *(relation for key in _RELATIONS for relation in parts[key]),
        *(disturbance.value for disturbance in parts["disturbances"].values()),
        *(sensor.reads for sensor in parts["sensors"].values()),
    ]


def _require_roles(parts: Mapping[str, Any]) -> None:
    """Refuse a variable in a part that cannot depend on it."""
    known = {name for name, parameter in parts["parameters"].items() if not parameter.uncertain}
    states, disturbances = set(parts["dynamics"]), set(parts["disturbances"])
    rules = [
        ("initial_set", part, known | states, "states and known parameters") for part in parts["initial_set"]
    ]
    for name, disturbance in parts["disturbances"].items():
        rules.append(
            (f"disturbances.{name}.value", disturbance.value, known | {"t"}, "t and known parameters")
        )
    for name, sensor in parts["sensors"].items():
        allowed = {*parts["parameters"], *states, *disturbances}
        rules.append((f"sensors.{name}.reads", sensor.reads, allowed, "states, disturbances and parameters"))
    for where, part, allowed, words in rules:
        if others := {symbol.name for symbol in part.free_symbols} - allowed:
            raise InvalidInput(f"{where} uses {min(others)}. It may use only {words}.")


def _require_matching(tables: Mapping[str, dict[str, Any]]) -> None:
    states, inputs = tables["dynamics"], tables["inputs"]
    if not states:
        raise InvalidInput("The problem has no states. Give at least one.")
    if (count := len(states) + len(inputs)) > MAX_STATED_VARIABLES:
        raise InvalidInput(
            f"The problem has {count:,} states and inputs, above the limit of {MAX_STATED_VARIABLES:,}."
        )
    statement.require_known(tables["bounds"], states, "state in bounds")
    statement.require_known(tables["initial"], states, "state in initial")
    statement.require_known(
        tables["units"],
        states | inputs | tables["disturbances"] | tables["sensors"],
        "state or input in units",
    )
    for state in states:
        if state not in tables["bounds"]:
            raise InvalidInput(f"states.{state}.bounds is missing. {NO_BOUNDS}")


def _texts(given: Mapping[str, Any], names: Scope) -> dict[str, Any]:
    text = statement.expression_text
    return {
        "definitions": {
            name: text(d, names, f"definitions.{name}") for name, d in given["definitions"].items()
        },
        "dynamics": {x: text(rate, names, f"states.{x}.rate") for x, rate in given["dynamics"].items()},
        "disturbances": {
            w: disturbance_entry(entry, names, f"disturbances.{w}")
            for w, entry in given["disturbances"].items()
        },
        "sensors": {y: sensor_entry(entry, names, f"sensors.{y}") for y, entry in given["sensors"].items()},
        **{key: text(given[key], names, key) for key in _COSTS},
        **{key: statement.relation_texts(given[key], names, key) for key in _RELATIONS},
    }


def _expressions(texts: Mapping[str, Any], scope: Scope) -> dict[str, Any]:
    rates = {
        x: statement.expression(rate, scope, f"states.{x}.rate") for x, rate in texts["dynamics"].items()
    }
    return {
        "dynamics": Named(rates),
        **{key: statement.expression(texts[key], scope, key) for key in _COSTS},
        **{key: statement.relations(texts[key], scope, key) for key in _RELATIONS},
    }


def _numbers(tables: Mapping[str, dict[str, Any]], scope: Scope) -> dict[str, Any]:
    ends, start = statement.finite_bounds, statement.initial_range
    bounds = Named((x, ends(tables["bounds"][x], f"states.{x}.bounds", scope)) for x in tables["dynamics"])
    formulas, values = derived(tables["parameters"], tables["initial"], scope)
    return {
        "derived": formulas,
        "bounds": bounds,
        "inputs": Named((u, ends(pair, f"inputs.{u}.bounds", scope)) for u, pair in tables["inputs"].items()),
        "parameters": Named(
            (p, statement.parameter(values.get(p, value), f"parameters.{p}", scope))
            for p, value in tables["parameters"].items()
        ),
        "initial": Named(
            (x, start(values.get(x, at), bounds[x], f"states.{x}.initial", scope))
            for x, at in tables["initial"].items()
        ),
    }
