"""A parser for expression text. Nothing in the text is ever run.

relations := sum (("<=" | ">=" | "==" | "<" | ">") sum)+
sum       := product (("+" | "-") product)*
product   := signed (("*" | "/") signed)*
signed    := ("+" | "-") signed | atom (("^" | "**") signed)?
atom      := number | name | `any name` | "(" sum ")" | function "(" sum ("," sum)* ")"

A name is a function only before a bracket, and `pi` and `e` are constants only where nothing else has that name.
"""

import re
from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple, NoReturn

import sympy as sp

from sosctrl.algebra.limits import MAX_BITS, MAX_EXPONENT
from sosctrl.algebra.reading import Reader
from sosctrl.errors import InvalidInput, quoted, suggestion
from sosctrl.problem.limits import MAX_CHARACTERS, MAX_DEPTH, MAX_NESTING, MAX_NODES
from sosctrl.problem.syntax import calls
from sosctrl.problem.syntax.hints import DELAY, hint_for

Scope = Mapping[str, sp.Expr]  # what each name stands for: a symbol, or a definition

NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>{NAME})|`(?P<quoted>(?:[^`]|``)+)`|(?P<sign>\*\*|<=|>=|==|[-+*/^()<>,])|(?P<stray>\S))""",
    re.VERBOSE,
)
_TYPOGRAPHIC = {"−": "-", "–": "-", "≤": "<=", "≥": ">=", "×": "*", "·": "*"}
_RELATIONS = {"<=": sp.Le, "<": sp.Le, ">=": sp.Ge, ">": sp.Ge, "==": sp.Eq}


class _Token(NamedTuple):
    kind: str
    text: str


class _Node(NamedTuple):
    expression: sp.Expr
    bits: int  # bounds the size of any number that SymPy could fold the expression into


def parse_expression(text: str, symbols: Scope, where: str) -> sp.Expr:
    """The expression that `text` spells, in the given symbols."""
    parser = _Parser(text, symbols, where)
    result = parser.sum().expression
    parser.finish()
    return result


def parse_relations(text: str, symbols: Scope, where: str) -> list[sp.Rel]:
    """Each link of a chain such as `80 <= G <= 126`."""
    parser = _Parser(text, symbols, where)
    left, relations = parser.sum().expression, []
    while sign := parser.accept(*_RELATIONS):
        right = parser.sum().expression
        relations.append(_RELATIONS[sign](left, right, evaluate=False))
        left = right
    parser.finish()
    if not relations:
        parser.fail("it is not a relation. Compare it with <=, >= or ==")
    return relations


def closed_text(text: str) -> str:
    """A relation as it is read, with <= and >= in the place of < and >."""
    return _TOKEN.sub(lambda token: token[0] + "=" * (token["sign"] in ("<", ">")), text)


def names_in(text: str) -> list[str]:
    """The names that `text` mentions, in order. `pi` and `e` are among them, and functions are not."""
    tokens = _tokens(text)
    return list(dict.fromkeys(token.text for token in tokens if token.kind in ("name", "quoted")))


def _tokens(text: str) -> list[_Token]:
    tokens: list[_Token] = []
    for match in _TOKEN.finditer(text.rstrip()):
        kind = match.lastgroup or ""
        word = match[kind]
        if kind == "quoted":
            word = word.replace("``", "`")
        elif word in _TYPOGRAPHIC:
            kind, word = "sign", _TYPOGRAPHIC[word]
        if (
            (kind, word) == ("sign", "(")
            and tokens
            and tokens[-1].kind == "name"
            and tokens[-1].text in calls.CALLABLE
        ):
            tokens[-1] = _Token("function", tokens[-1].text)
        tokens.append(_Token(kind, word))
    return tokens


class _Parser:
    def __init__(self, text: str, symbols: Scope, where: str) -> None:
        self.text, self.symbols, self.where = text, symbols, where
        if len(text) > MAX_CHARACTERS:
            self.fail(f"it is longer than the limit of {MAX_CHARACTERS:,} characters")
        self.tokens = [_Token("end", ""), *reversed(_tokens(text))]
        self.depth = self.defined_nodes = 0
        self.reader = Reader((), {})

    def fail(self, reason: str) -> NoReturn:
        raise InvalidInput(
            f"{self.where} = {quoted(self.text)}: {reason.rstrip('.')}{'' if reason[-1] == '?' else '.'}"
        )

    def accept(self, *signs: str) -> str | None:
        token = self.tokens[-1]
        return self.tokens.pop().text if token.kind == "sign" and token.text in signs else None

    def finish(self) -> None:
        if self.tokens[-1].kind != "end":
            self.unexpected(self.tokens[-1])

    def unexpected(self, token: _Token) -> NoReturn:
        if token.kind == "end":
            self.fail("it ends where a number, a name or a bracket should follow")
        if token.kind not in ("sign", "stray") or token.text == "(":
            self.fail(f"an operator is missing before {quoted(token.text)}. Write products with *")
        hint = {"=": ". Write ==, <= or >=", ",": ". Decimals take a point"}.get(token.text, "")
        self.fail(f"unexpected {token.text!r}{hint}")

    def sized(self, bits: int) -> int:
        if bits > MAX_BITS:
            self.fail("its numbers or nested powers are too large")
        return bits

    def sum(self) -> _Node:
        terms = [self.product()]
        while sign := self.accept("+", "-"):
            term = self.product()
            terms.append(term if sign == "+" else _Node(-term.expression, term.bits))
        bits = max(term.bits for term in terms) + len(terms) - 1
        return _Node(sp.Add(*(term.expression for term in terms)), self.sized(bits))

    def product(self) -> _Node:
        factors = [self.signed()]
        while sign := self.accept("*", "/"):
            factor = self.signed()
            factors.append(factor if sign == "*" else self.power(factor, sp.S.NegativeOne))
        bits = self.sized(sum(factor.bits for factor in factors))
        if len(factors) == 1:
            return factors[0]
        return self.checked(sp.Mul(*(factor.expression for factor in factors)), bits)

    def signed(self) -> _Node:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(f"it is nested deeper than the limit of {MAX_NESTING} levels")
        if sign := self.accept("+", "-"):
            node = self.signed()
            node = node if sign == "+" else _Node(-node.expression, node.bits)
        else:
            node = self.atom()
            if self.accept("^", "**"):
                node = self.power(node, self.signed().expression)
        self.depth -= 1
        if calls.measure(node.expression).depth > MAX_DEPTH:
            self.fail(f"it is nested deeper than the limit of {MAX_DEPTH} operations, definitions included")
        return node

    def power(self, base: _Node, exponent: sp.Expr) -> _Node:
        if base.expression is sp.E:
            return self.applied("exp", [exponent])
        if exponent.is_number and abs(size := self.constant(exponent)) > MAX_EXPONENT:
            self.fail(f"the exponent {sp.Rational(size).n(6):g} is above the limit of {MAX_EXPONENT}")
        if not exponent.is_Rational:
            # Left as written: SymPy would split 2^(1e9 + x) and compute the first part.
            bits = base.bits * (MAX_EXPONENT if exponent.is_number else 1)
            return self.checked(sp.Pow(base.expression, exponent, evaluate=False), self.sized(bits))
        if base.expression == 0 and exponent < 0:
            self.fail("it divides by zero")
        bits = self.sized(base.bits * max(1, int(abs(exponent))))
        result = sp.Pow(base.expression, exponent, evaluate=bool(exponent.is_Integer))
        if result.is_Pow and result.exp.is_Rational and abs(result.exp) > MAX_EXPONENT:
            self.fail(f"its powers make the exponent {result.exp}, above the limit of {MAX_EXPONENT}")
        return self.checked(result, bits)

    def constant(self, expression: sp.Expr) -> Fraction:
        return self.reader.term(expression, self.where).value

    def checked(self, expression: sp.Expr, bits: int) -> _Node:
        """A constant must have a real value before SymPy meets it: that could take for ever to find out."""
        if expression.is_number:
            self.constant(expression)
        return _Node(expression, bits)

    def applied(self, name: str, arguments: list[sp.Expr]) -> _Node:
        if reason := calls.objection(name, arguments):
            self.fail(reason)
        if name == "sqrt":
            return self.power(_Node(arguments[0], calls.measure(arguments[0]).bits), sp.S.Half)
        result = calls.call(name, arguments)
        return self.checked(result, self.sized(calls.measure(result).bits))

    def bracketed(self, *, several: bool) -> list[_Node]:
        nodes = [self.sum()]
        while several and self.accept(","):
            nodes.append(self.sum())
        if not self.accept(")"):
            if self.tokens[-1].kind == "end":
                self.fail("a bracket is not closed")
            self.unexpected(self.tokens[-1])
        return nodes

    def atom(self) -> _Node:
        if self.accept("("):
            return self.bracketed(several=False)[0]
        token = self.tokens.pop()
        if token.kind == "number":
            return self.number(token.text)
        if token.kind == "function":
            self.accept("(")
            return self.applied(token.text, [node.expression for node in self.bracketed(several=True)])
        if token.kind not in ("name", "quoted"):
            self.unexpected(token)
        if token.text in self.symbols:
            self.require_present_value(token.text)
            return self.named(self.symbols[token.text])
        if token.kind == "name" and token.text in calls.CONSTANTS:
            return _Node(calls.CONSTANTS[token.text], 2)
        self.unknown(token.text)

    def require_present_value(self, name: str) -> None:
        """u(t - 2) and u[t - 2] are no products, and the advice to write one would give another model."""
        opening, *inside = (token.text for token in self.tokens[-1:-4:-1])
        if opening not in ("(", "[") or inside[0] != "t" or not inside[1] or name == "t":
            return
        if inside[1] in (")", "]"):
            self.fail(f"write {name} without its argument t. A name stands for its present value")
        self.fail(f"it reads {name} at another time than t. {DELAY}")

    def named(self, expression: sp.Expr) -> _Node:
        size = calls.measure(expression)
        self.defined_nodes += size.nodes - 1
        if self.defined_nodes > MAX_NODES:
            self.fail(f"with its definitions written out, it is above the limit of {MAX_NODES:,} operations")
        return _Node(expression, size.bits)

    def unknown(self, name: str) -> NoReturn:
        if self.tokens[-1] == ("sign", "("):
            self.fail(calls.unknown_function(name))
        if name in calls.CALLABLE:
            self.fail(f"the function {name} needs brackets, as in {name}(x)")
        if name.lower() in ("nan", "inf"):
            self.fail(f"{name} (NaN or infinite) is not a finite number")
        self.fail(f"unknown symbol {quoted(name)}. {hint_for(name) or suggestion(name, self.symbols)}")

    def number(self, text: str) -> _Node:
        exponent = text.lower().partition("e")[2]
        if len(text) > 700 or abs(int(exponent or 0)) > 330:
            self.fail(f"the number {quoted(text)} is out of range")
        value = Fraction(text)
        return _Node(sp.Rational(value), max(value.numerator.bit_length(), value.denominator.bit_length()))
