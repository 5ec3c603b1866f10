"""SBML's MathML as text in the problem-file syntax, with the model's own functions written out."""

import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple, NoReturn

from sosctrl.errors import InvalidInput, quoted
from sosctrl.importing.document import libsbml
from sosctrl.problem.limits import MAX_CHARACTERS, MAX_TOTAL_NODES
from sosctrl.problem.syntax.calls import CALLABLE

SUM, PRODUCT, POWER, ATOM = range(4)  # how tightly a formula binds

_UNARY = {"SIN": "sin", "COS": "cos", "TAN": "tan", "EXP": "exp", "LN": "log", "TANH": "tanh", "ABS": "abs"}
_AVOGADRO = 6.02214179e23  # as SBML Level 3 fixes it
_LARGEST_PLAIN = 1e6  # beyond it, whole numbers read better with an exponent
_SMALLEST_PLAIN = 1e-4  # below it, Python itself writes an exponent


class Formula(NamedTuple):
    """Text, and how tightly its outermost operation binds."""

    text: str
    binding: int = ATOM

    def within(self, binding: int) -> str:
        """The text as an operand that must bind at least so tightly."""
        return self.text if self.binding >= binding else f"({self.text})"


def numeral(value: float) -> str:
    """The shortest spelling that reads back as the same float, in TOML and in an expression."""
    if value % 1 == 0 and abs(value) < _LARGEST_PLAIN:
        return str(int(value))
    if _SMALLEST_PLAIN <= abs(value) < _LARGEST_PLAIN:
        return repr(value)
    scientific = f"{Decimal(repr(value)).normalize():e}".replace("e+", "e")
    return min(repr(value).removesuffix(".0"), scientific, key=len)


def number(value: float) -> Formula:
    """A finite number."""
    return Formula(numeral(value), SUM if value < 0 else ATOM)


def total(terms: Iterable[Formula]) -> Formula:
    """The sum, 0 if there are no terms."""
    parts = list(terms)
    if len(parts) <= 1:
        return parts[0] if parts else number(0)
    rest = (f" - {part.text[1:]}" if part.text.startswith("-") else f" + {part.text}" for part in parts[1:])
    return Formula(parts[0].text + "".join(rest), SUM)


def negated(term: Formula) -> Formula:
    """Minus the term."""
    return Formula(f"-{term.within(PRODUCT)}", SUM)


def product(factors: Iterable[Formula]) -> Formula:
    """The product, without factors of 1."""
    parts = [factor for factor in factors if factor.text != "1"]
    if len(parts) <= 1:
        return parts[0] if parts else number(1)
    return Formula("*".join(part.within(PRODUCT) for part in parts), PRODUCT)


def quotient(above: Formula, below: Formula) -> Formula:
    """The first over the second."""
    return Formula(f"{above.within(PRODUCT)}/{below.within(POWER)}", PRODUCT)


def substituted(text: str, parts: Mapping[str, str]) -> str:
    """A formula's text with some of its names replaced. Functions and the exponents of numbers are no names."""
    return re.sub(r"(?<![\w.])[A-Za-z_]\w*+(?!\()", lambda match: parts.get(match[0], match[0]), text)


def _power(base: Formula, exponent: Formula) -> Formula:
    return Formula(f"{base.within(ATOM)}^{exponent.within(ATOM)}", POWER)


def _call(name: str, *arguments: Formula) -> Formula:
    return Formula(f"{name}({', '.join(argument.text for argument in arguments)})")


class Translator:
    """Translates the formulas of one model. `names` maps its ids to names in the problem."""

    def __init__(self, model: Any, names: Mapping[str, str]) -> None:
        self._kinds = {
            value: name.removeprefix("AST_")
            for name, value in vars(libsbml()).items()
            if name.startswith("AST_")
        }
        self._functions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        self._globals = {key: Formula(name) for key, name in names.items()}
        self._pi = number(math.pi) if "pi" in names.values() else Formula("pi")
        self._where = ""
        self._calling: list[str] = []  # the model's functions that are being written out, outermost first
        self._nodes = 0

    def formula(self, node: Any, where: str, local: Mapping[str, str] | None = None) -> Formula:
        """`where` starts a sentence, as in "The rule for x". `local` names hide global ones."""
        self._where = where
        try:
            return self._translated(node, {key: Formula(name) for key, name in (local or {}).items()})
        except RecursionError:
            self._refuse("is nested too deeply")

    def _refuse(self, reason: str) -> NoReturn:
        inside = f", through the function {self._calling[-1]}," if self._calling else ""
        raise InvalidInput(f"{self._where}{inside} {reason}.")

    def _translated(self, node: Any, scope: Mapping[str, Formula]) -> Formula:
        kind = self._kinds.get(node.getType(), "")
        self._nodes += 1
        operands = [self._translated(child, scope) for child in _operands(node, kind)]
        result = self._combined(node, kind, operands, scope)
        if len(result.text) > MAX_CHARACTERS or self._nodes > MAX_TOTAL_NODES:
            self._refuse("is too long with its functions written out")
        return result

    def _combined(
        self, node: Any, kind: str, operands: list[Formula], scope: Mapping[str, Formula]
    ) -> Formula:
        if kind == "FUNCTION":
            return self._applied(node.getName(), operands)
        if kind == "NAME":
            return self._named(node.getName(), scope)
        result = self._constant(node, kind)
        if result is None:
            result = self._operation(kind, operands)
        if result is None:
            self._unsupported(node, kind)
        return result

    def _named(self, name: str, scope: Mapping[str, Formula]) -> Formula:
        if name in scope:
            return scope[name]
        if name not in self._globals:
            self._refuse(f"uses {quoted(name)}, which the model does not define")
        return self._globals[name]

    def _constant(self, node: Any, kind: str) -> Formula | None:
        if kind == "RATIONAL" and node.getDenominator():
            return quotient(number(node.getNumerator()), number(node.getDenominator()))
        if node.isNumber():
            value = float(node.getValue())
            if kind == "REAL_E" and math.isfinite(value) and value != 0:
                # libSBML's own product of the mantissa and the power of ten is not rounded rightly.
                value = float(Decimal(repr(node.getMantissa())).scaleb(node.getExponent()))
            if not math.isfinite(value):
                self._refuse(
                    f"uses {'notanumber' if math.isnan(value) else 'infinity'}, which is not supported"
                )
            return number(value)
        constants = {
            "CONSTANT_E": Formula("exp(1)"),
            "CONSTANT_PI": self._pi,
            "NAME_AVOGADRO": number(_AVOGADRO),
            "NAME_TIME": Formula("t"),
        }
        return constants.get(kind)

    def _operation(self, kind: str, operands: list[Formula]) -> Formula | None:
        match kind.removeprefix("FUNCTION_"), operands:
            case "PLUS", _:
                return total(operands)
            case "TIMES", _:
                return product(operands)
            case "MINUS", [only]:
                return negated(only)
            case "MINUS", [first, second]:
                return total([first, negated(second)])
            case "DIVIDE", [above, below]:
                return quotient(above, below)
            case "POWER", [base, exponent]:
                return _power(base, exponent)
            case "ROOT", [radicand] | [("2", _), radicand]:
                return _call("sqrt", radicand)
            case "ROOT", [degree, radicand]:
                return _power(radicand, quotient(number(1), degree))
            case "LOG", [base, argument]:
                return quotient(_call("log", argument), _call("log", base))
            case "MIN" | "MAX" as name, [first, *others]:
                return _call(name.lower(), first, *others) if others else first
            case name, [argument] if name in _UNARY:
                return _call(_UNARY[name], argument)
        return None

    def _unsupported(self, node: Any, kind: str) -> NoReturn:
        # The name of a symbol such as delay is the file's choice; its kind is not.
        name = kind.rpartition("_")[2].lower() if kind != "FUNCTION_RATE_OF" else "rateOf"
        if name.upper() in ("MINUS", "DIVIDE", "POWER", "ROOT", "LOG", "MIN", "MAX", *_UNARY):
            self._refuse(f"gives {name} {node.getNumChildren()} arguments, which is not valid")
        self._refuse(
            f"uses {name or quoted(node.getName())}, which is not supported. "
            f"Rewrite it with arithmetic and {', '.join(CALLABLE)}"
        )

    def _applied(self, name: str, arguments: list[Formula]) -> Formula:
        function = self._functions.get(name)
        if function is None or function.getBody() is None:
            self._refuse(f"uses the function {quoted(name)}, which the model does not define")
        if name in self._calling:
            self._refuse(f"calls {name} within itself")
        formals = [function.getArgument(index).getName() for index in range(function.getNumArguments())]
        if len(set(formals)) < len(formals):
            self._refuse(f"calls {name}, which has two arguments of one name")
        if len(formals) != len(arguments):
            self._refuse(f"gives {name} {len(arguments)} arguments, where it takes {len(formals)}")
        self._calling.append(name)
        result = self._translated(function.getBody(), dict(zip(formals, arguments)))
        self._calling.pop()
        return result


def _operands(node: Any, kind: str) -> list[Any]:
    """libSBML holds a long sum or product as a nest of pairs. A condition is not entered: its owner is named."""
    if kind == "FUNCTION_PIECEWISE":
        return []
    operands = []
    pending = [node]
    while pending:
        part = pending.pop()
        if part is node or (kind in ("PLUS", "TIMES") and part.getType() == node.getType()):
            pending += [part.getChild(index) for index in reversed(range(part.getNumChildren()))]
        else:
            operands.append(part)
    return operands
