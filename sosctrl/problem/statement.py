"""Checks on the parts of a problem statement, whether they come as text or as SymPy objects."""

from collections.abc import Iterable, Mapping
from typing import Any

import sympy as sp

from sosctrl.algebra.limits import MAX_EXPONENT
from sosctrl.algebra.polynomials import not_polynomial
from sosctrl.errors import InvalidInput, quoted, suggestion
from sosctrl.problem.limits import MAX_NESTING, MAX_RELATIONS
from sosctrl.problem.parser import parse_expression, parse_relations
from sosctrl.problem.text import to_text
from sosctrl.problem.values import Interval, Parameter, interval, name_of, number

Symbols = Mapping[str, sp.Symbol]


def mapping(value: Any, where: str) -> dict[str, Any]:
    """The entries by name. Two keys with one name are refused."""
    if not hasattr(value, "items"):
        raise InvalidInput(f"{where} must map names to values, not be {quoted(value)}.")
    entries: dict[str, Any] = {}
    for key, entry in value.items():
        if name_of(key) in entries:
            raise same_name(name_of(key))
        entries[name_of(key)] = entry
    return entries


def require_known(entries: Iterable[str], known: Any, what: str) -> None:
    """Refuse a key that is not among the known ones."""
    for name in entries:
        if name not in known:
            raise InvalidInput(f"Unknown {what}: {quoted(name)}. {suggestion(name, known)}")


def same_name(name: str) -> InvalidInput:
    """The refusal of two symbols with one name."""
    return InvalidInput(
        f"Two different symbols have the name {name!r}. Give each state, input and parameter its own name, "
        "and in Python create each symbol once (Symbol('x') and Symbol('x', real=True) differ)."
    )


def collect_symbols(groups: list[Any], mentions: list[Any]) -> dict[str, sp.Symbol]:
    """One symbol for time and for each key of the groups: the user's own, wherever it is given or used."""
    names = ["t"]
    for name in (name_of(key) for group in groups for key in group):
        if name in names:
            if name == "t":
                raise InvalidInput("The name 't' is reserved for time. Give that variable another name.")
            raise same_name(name)
        names.append(name)
    symbols: dict[str, sp.Symbol] = {}
    pending = [(item, 0) for item in (*(key for group in groups for key in group), *mentions)]
    while pending:
        item, depth = pending.pop()
        if depth > 3 * MAX_NESTING:
            raise InvalidInput(f"An expression is nested deeper than the limit of {MAX_NESTING} levels.")
        if isinstance(item, sp.Symbol):
            if symbols.setdefault(item.name, item) != item:
                raise same_name(item.name)
        elif isinstance(item, sp.Basic | list | tuple):
            pending += [(part, depth + 1) for part in (item.args if isinstance(item, sp.Basic) else item)]
    return {name: symbols.get(name, sp.Symbol(name)) for name in names}


def expression(value: Any, symbols: Symbols, where: str) -> sp.Expr:
    """An expression with exact numbers. SymPy input is printed and parsed, so that it saves without loss."""
    if isinstance(value, sp.Poly):
        value = value.as_expr()
    if isinstance(value, sp.Expr):
        value = to_text(_printable(value, where))
    elif not isinstance(value, str):
        value = repr(number(value, where))
    return parse_expression(value, symbols, where)


def with_floats(node: sp.Expr) -> sp.Expr:
    """The expression with its coefficients as floats, and its exponents as they are."""
    if node.is_Number:
        return sp.Float(number(node, "A coefficient"))
    if node.is_Pow:
        return sp.Pow(with_floats(node.base), node.exp)
    return node.func(*map(with_floats, node.args)) if node.args else node


def _printable(node: sp.Expr, where: str) -> sp.Expr:
    """The expression with constants such as pi rounded to floats."""
    if node.is_Symbol or node.is_Rational:
        return node
    if node.is_Pow and node.exp.is_Rational and abs(node.exp) > MAX_EXPONENT:
        raise InvalidInput(f"{where} has the exponent {node.exp}, above the limit of {MAX_EXPONENT}.")
    if node.is_number:
        return sp.Float(number(node, f"A constant in {where}"))
    if not (node.is_Add or node.is_Mul or node.is_Pow):
        raise not_polynomial(where, node)
    parts = tuple(_printable(part, where) for part in node.args)
    return node if parts == node.args else node.func(*parts)


def relations(value: Any, symbols: Symbols, where: str) -> tuple[sp.Rel, ...]:
    """Closed relations from one relation or a list of them."""
    entries = list(value) if isinstance(value, list | tuple) else [] if value is None else [value]
    result: list[sp.Rel] = []
    for entry in (part for each in entries for part in (each.args if isinstance(each, sp.And) else [each])):
        if entry is sp.true:
            continue
        if entry is sp.false:
            raise InvalidInput(f"{where} is empty: SymPy reduced one of its relations to False.")
        if isinstance(entry, sp.Rel) and entry.rel_op != "!=":
            left, right = (to_text(_printable(side, where)) for side in entry.args)
            entry = f"{left} {entry.rel_op} {right}"
        if not isinstance(entry, str):
            raise InvalidInput(
                f"{where} holds {quoted(entry)}, which is not a relation. Write 'x >= 1' or 'x == 0'. "
                "With symbols, write sympy.Eq(x, 0): Python makes x == 0 a plain False."
            )
        result += parse_relations(entry, symbols, where)
        if len(result) > MAX_RELATIONS:
            raise InvalidInput(f"{where} has more relations than the limit of {MAX_RELATIONS}.")
    return tuple(dict.fromkeys(result))


def parameter(value: Any, where: str) -> Parameter:
    """A number, or a value with bounds as a mapping, a pair or a Parameter."""
    if isinstance(value, Parameter):
        value = {"value": value.value, "bounds": value.bounds}
    elif isinstance(value, tuple) and len(value) == 2 and isinstance(value[1], tuple | list):
        value = {"value": value[0], "bounds": value[1]}
    elif not isinstance(value, Mapping):
        return Parameter(number(value, where))
    require_known(value, ("value", "bounds"), f"key in {where}")
    if "value" not in value:
        raise InvalidInput(f"{where}.value is missing. Give the nominal value.")
    nominal = number(value["value"], f"{where}.value")
    if value.get("bounds") is None:
        return Parameter(nominal)
    low, high = interval(value["bounds"], f"{where}.bounds", allow_point=True)
    if not low <= nominal <= high:
        raise InvalidInput(f"{where}.value = {nominal:g} is outside its bounds [{low:g}, {high:g}].")
    return Parameter(nominal, (low, high))


def initial_range(value: Any, bounds: Interval, where: str) -> Interval:
    """A number or a range inside the bounds, as a range."""
    pair = value if hasattr(value, "__len__") and not isinstance(value, str) else [number(value, where)] * 2
    low, high = interval(pair, where, allow_point=True)
    if low < bounds[0] or high > bounds[1]:
        raise InvalidInput(
            f"{where} = {quoted(value)} is outside the state's bounds [{bounds[0]:g}, {bounds[1]:g}]. "
            "Check the unit, or widen the bounds."
        )
    return low, high


def label(value: Any, where: str) -> str:
    """Text that is only ever shown."""
    if not isinstance(value, str):
        raise InvalidInput(f"{where} must be text, not {quoted(value)}.")
    return value
