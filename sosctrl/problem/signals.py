"""Disturbances and sensors, as a problem states them."""

from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from sosctrl.errors import InvalidInput, quoted
from sosctrl.problem import statement
from sosctrl.problem.syntax.parser import Scope
from sosctrl.problem.values import Interval, Named, interval, number, positive


@dataclass(frozen=True)
class Disturbance:
    """Any measurable signal within its `bounds`. `value` is its nominal course, which may use t."""

    bounds: Interval
    value: sp.Expr


@dataclass(frozen=True)
class Sensor:
    """It `reads` an expression, with any error up to `error`: once a `period`, or without one at all times."""

    reads: sp.Expr
    error: float = 0.0
    period: float | None = None


def disturbance_entry(given: Any, taken: Container[str], where: str) -> dict[str, Any]:
    """A Disturbance, a mapping or a pair of bounds, as the entry of a problem file."""
    if isinstance(given, Disturbance):
        given = vars(given)
    entry = dict(given) if isinstance(given, Mapping) else {"bounds": given}
    statement.require_known(entry, ("bounds", "value", "unit"), f"key in {where}")
    if not isinstance(entry.get("bounds"), list | tuple) and not hasattr(entry.get("bounds"), "ndim"):
        raise InvalidInput(
            f"{where}.bounds is missing. A proof holds for every signal within them: give a pair, "
            "as in { bounds = [-1, 1] }."
        )
    entry["bounds"] = [
        end if isinstance(end, str) else number(end, f"An end of {where}.bounds") for end in entry["bounds"]
    ]
    if entry.get("value") is not None:
        entry["value"] = statement.expression_text(entry["value"], taken, f"{where}.value")
    return entry


def sensor_entry(given: Any, taken: Container[str], where: str) -> dict[str, Any]:
    """A Sensor, a mapping or the expression that it reads, as the entry of a problem file."""
    if isinstance(given, Sensor):
        given = vars(given)
    entry = dict(given) if isinstance(given, Mapping) else {"reads": given}
    statement.require_known(entry, ("reads", "error", "period", "unit"), f"key in {where}")
    if "reads" not in entry:
        raise InvalidInput(f'{where}.reads is missing. Say what the sensor measures, as in reads = "x".')
    return entry | {"reads": statement.expression_text(entry["reads"], taken, f"{where}.reads")}


def disturbances_of(entries: Mapping[str, Any], scope: Scope) -> Named[Disturbance]:
    """By default a disturbance rests at the point of its bounds that is nearest to zero."""
    found = {}
    for name, entry in entries.items():
        where = f"disturbances.{name}"
        low, high = interval(statement.constant(entry["bounds"], f"{where}.bounds", scope), f"{where}.bounds")
        text = entry.get("value") or repr(min(max(0.0, low), high))
        value = statement.expression(text, scope, f"{where}.value")
        if value.is_number and not low <= float(value) <= high:
            raise InvalidInput(f"{where}.value = {float(value):g} is outside its bounds [{low:g}, {high:g}].")
        found[name] = Disturbance((low, high), value)
    return Named(found)


def sensors_of(entries: Mapping[str, Any], scope: Scope) -> Named[Sensor]:
    """They share one period, or have none."""
    found = {}
    for name, entry in entries.items():
        where = f"sensors.{name}"
        error, period = (
            statement.constant(entry.get(key), f"{where}.{key}", scope) for key in ("error", "period")
        )
        error = 0.0 if error is None else number(error, f"{where}.error")
        if error < 0:
            raise InvalidInput(f"{where}.error = {error:g} is negative. It bounds the size of the error.")
        reads = statement.expression(entry["reads"], scope, f"{where}.reads")
        found[name] = Sensor(reads, error, None if period is None else positive(period, f"{where}.period"))
    if len({sensor.period for sensor in found.values()}) > 1:
        listed = ", ".join(f"{quoted(name)} has {sensor.period or 'none'}" for name, sensor in found.items())
        raise InvalidInput(f"All sensors share one period, or have none: {listed[:200]}.")
    return Named(found)
