"""Checks on the parts of a problem statement, whether they come as text or as SymPy objects."""

from collections.abc import Container, Iterable, Mapping
from typing import Any

import sympy as sp

from sosctrl.algebra.limits import MAX_EXPONENT
from sosctrl.algebra.reading import NAMES, Reader
from sosctrl.errors import InvalidInput, quoted, suggestion
from sosctrl.problem.limits import MAX_CHARACTERS, MAX_NESTING, MAX_RELATIONS
from sosctrl.problem.syntax.calls import measure, unknown_function
from sosctrl.problem.syntax.hints import NO_BOUNDS, START_TIME
from sosctrl.problem.syntax.parser import Scope, parse_expression, parse_relations
from sosctrl.problem.syntax.text import rebuilt, to_text
from sosctrl.problem.values import Interval, Parameter, interval, name_of, number, positive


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
    names = {"t": None}  # in order, and quick to search
    for name in (name_of(key) for group in groups for key in group):
        if name in names:
            if name == "t":
                raise InvalidInput("The name 't' is reserved for time. Give that variable another name.")
            raise same_name(name)
        names[name] = None
    symbols: dict[str, sp.Symbol] = {}
    pending = [(item, 0) for item in (*(key for group in groups for key in group), *mentions)]
    deepest: dict[int, int] = {}
    while pending:
        item, depth = pending.pop()
        if depth > 3 * MAX_NESTING:
            raise InvalidInput(f"An expression is nested deeper than the limit of {MAX_NESTING} levels.")
        if isinstance(item, sp.Symbol):
            if symbols.setdefault(item.name, item) != item:
                raise same_name(item.name)
        elif isinstance(item, list | tuple):
            pending += [(part, depth + 1) for part in item]
        elif isinstance(item, sp.Basic) and deepest.get(id(item), -1) < depth:  # parts may be shared
            deepest[id(item)] = depth
            pending += [(part, depth + 1) for part in item.args]
    return {name: symbols.get(name, sp.Symbol(name)) for name in names}


def expression(value: Any, symbols: Scope, where: str) -> sp.Expr:
    """An expression with exact numbers. SymPy input is printed and parsed, so that it saves without loss."""
    return parse_expression(expression_text(value, symbols, where), symbols, where)


def expression_text(value: Any, taken: Container[str], where: str) -> str:
    """Text, a number or a SymPy expression as text, in a problem whose names are `taken`."""
    if isinstance(value, sp.Poly):
        value = value.as_expr()
    if isinstance(value, sp.Expr):
        if measure(value).nodes > MAX_CHARACTERS:
            raise InvalidInput(f"{where} is longer than the limit of {MAX_CHARACTERS:,} characters.")
        return to_text(_printable(value, taken, where))
    return value if isinstance(value, str) else repr(number(value, where))


def constant(value: Any, where: str, symbols: Scope | None = None) -> Any:
    """The value with each text in it, such as "pi/2", replaced by the number that it spells."""
    if isinstance(value, list | tuple) and any(isinstance(end, str) for end in value):
        return [constant(end, where, symbols) if isinstance(end, str) else end for end in value]
    if not isinstance(value, str):
        return value
    try:
        stated = parse_expression(value, symbols or {}, where)
    except InvalidInput as error:
        raise InvalidInput(f"{where} must be a number or a constant expression. {error}") from None
    if not stated.is_number:
        raise InvalidInput(
            f"{where} must be a number, and {quoted(value)} depends on {min(map(str, stated.free_symbols))}. "
            "A constant expression may use numbers, pi, e and functions."
        )
    return number(Reader((), {}).term(stated, where).value, where)


def with_floats(node: sp.Expr) -> sp.Expr:
    """The expression with its coefficients as floats, and its exponents as they are."""
    if node.is_Number:
        return sp.Float(number(node, "A coefficient"))
    if node.is_Pow:
        return sp.Pow(with_floats(node.base), node.exp)
    return rebuilt(node, [with_floats(arg) for arg in node.args]) if node.args else node


def _printable(node: sp.Expr, taken: Container[str], where: str) -> sp.Expr:
    """The expression with each constant that text cannot spell rounded to a float."""
    if node.is_Symbol or node.is_Rational or node is sp.E or (node is sp.pi and "pi" not in taken):
        return node
    if node.is_Pow and node.exp.is_Rational and abs(node.exp) > MAX_EXPONENT:
        raise InvalidInput(f"{where} has the exponent {node.exp}, above the limit of {MAX_EXPONENT}.")
    if node.is_Add or node.is_Mul or node.is_Pow or node.func in NAMES:
        parts = tuple(_printable(part, taken, where) for part in node.args)
        return node if parts == node.args else rebuilt(node, parts)
    if node.is_number:
        return sp.Float(number(node, f"A constant in {where}"))
    raise InvalidInput(f"{where}: {unknown_function(type(node).__name__)}.")


def relations(value: Any, symbols: Scope, where: str) -> tuple[sp.Rel, ...]:
    """Closed relations from one relation or a list of them."""
    result: list[sp.Rel] = []
    for text in relation_texts(value, symbols, where):
        result += parse_relations(text, symbols, where)
        if len(result) > MAX_RELATIONS:
            raise InvalidInput(f"{where} has more relations than the limit of {MAX_RELATIONS}.")
    return tuple(dict.fromkeys(result))


def relation_texts(value: Any, taken: Container[str], where: str) -> list[str]:
    """One relation or a list of them, as text."""
    if value is None:
        return []
    entries: list[Any] = []
    for given in value if isinstance(value, list | tuple) else [value]:
        entries += given.args if isinstance(given, sp.And) else [given]
    texts = []
    for entry in entries:
        if entry is sp.true:
            continue
        if entry is sp.false:
            raise InvalidInput(f"{where} is empty: SymPy reduced one of its relations to False.")
        if isinstance(entry, sp.Rel) and entry.rel_op != "!=":
            left, right = (expression_text(side, taken, where) for side in entry.args)
            entry = f"{left} {entry.rel_op} {right}"
        if not isinstance(entry, str):
            raise InvalidInput(
                f"{where} holds {quoted(entry)}, which is not a relation. Write 'x >= 1' or 'x == 0'. "
                "With symbols, write sympy.Eq(x, 0): Python makes x == 0 a plain False."
            )
        texts.append(entry)
    return texts


def finite_bounds(value: Any, where: str, symbols: Scope) -> Interval:
    """The bounds of a state or an input."""
    if isinstance(value, list | tuple) and any(
        end is None or str(end).lstrip("+-") in ("inf", "oo") for end in value
    ):
        raise InvalidInput(f"{where} = {quoted(value)} has an infinite end. {NO_BOUNDS}")
    return interval(constant(value, where, symbols), where)


def horizon(value: Any, symbols: Scope) -> float | None:
    """The latest final time, if there is one."""
    if isinstance(value, list | tuple):
        raise InvalidInput(f"horizon must be a number, not {quoted(value)}. {START_TIME}")
    return None if value is None else positive(constant(value, "horizon", symbols), "horizon")


def parameter(value: Any, where: str, symbols: Scope | None = None) -> Parameter:
    """A number, or a value with bounds as a mapping, a pair or a Parameter."""
    if isinstance(value, Parameter):
        value = {"value": value.value, "bounds": value.bounds}
    elif isinstance(value, tuple) and len(value) == 2 and isinstance(value[1], tuple | list):
        value = {"value": value[0], "bounds": value[1]}
    elif not isinstance(value, Mapping):
        return Parameter(number(constant(value, where, symbols), where))
    require_known(value, ("value", "bounds"), f"key in {where}")
    if "value" not in value:
        raise InvalidInput(f"{where}.value is missing. Give the nominal value.")
    nominal = number(constant(value["value"], f"{where}.value", symbols), f"{where}.value")
    if value.get("bounds") is None:
        return Parameter(nominal)
    low, high = interval(
        constant(value["bounds"], f"{where}.bounds", symbols), f"{where}.bounds", allow_point=True
    )
    if not low <= nominal <= high:
        raise InvalidInput(f"{where}.value = {nominal:g} is outside its bounds [{low:g}, {high:g}].")
    return Parameter(nominal, (low, high))


def initial_range(value: Any, bounds: Interval, where: str, symbols: Scope | None = None) -> Interval:
    """A number or a range inside the bounds, as a range."""
    value = constant(value, where, symbols)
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
