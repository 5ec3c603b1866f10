"""A parser for expression text. Nothing in the text is ever run.

relations := sum (("<=" | ">=" | "==" | "<" | ">") sum)+
sum       := product (("+" | "-") product)*
product   := signed (("*" | "/") signed)*
signed    := ("+" | "-") signed | atom (("^" | "**") signed)?
atom      := number | name | `any name` | "(" sum ")"
"""

import re
from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple, NoReturn

import sympy as sp

from sosctrl.algebra.limits import MAX_BITS, MAX_EXPONENT
from sosctrl.algebra.polynomials import not_polynomial
from sosctrl.errors import InvalidInput, quoted, suggestion
from sosctrl.problem.limits import MAX_CHARACTERS, MAX_NESTING

NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>{NAME})|`(?P<quoted>(?:[^`]|``)+)`|(?P<sign>\*\*|<=|>=|==|[-+*/^()<>])|(?P<stray>\S))""",
    re.VERBOSE,
)
_TYPOGRAPHIC = {"−": "-", "≤": "<=", "≥": ">=", "×": "*", "·": "*"}
_RELATIONS = {"<=": sp.Le, "<": sp.Le, ">=": sp.Ge, ">": sp.Ge, "==": sp.Eq}


class _Token(NamedTuple):
    kind: str
    text: str


class _Node(NamedTuple):
    expression: sp.Expr
    bits: int  # bounds the size of any number that SymPy could fold the expression into


def parse_expression(text: str, symbols: Mapping[str, sp.Symbol], where: str) -> sp.Expr:
    """The expression that `text` spells, in the given symbols."""
    parser = _Parser(text, symbols, where)
    result = parser.sum().expression
    parser.finish()
    return result


def parse_relations(text: str, symbols: Mapping[str, sp.Symbol], where: str) -> list[sp.Rel]:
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


def names_in(text: str) -> list[str]:
    """The names that `text` mentions, in order."""
    return list(dict.fromkeys(token.text for token in _tokens(text) if token.kind == "name"))


def _tokens(text: str) -> list[_Token]:
    tokens = []
    for match in _TOKEN.finditer(text.rstrip()):
        kind = match.lastgroup or ""
        word = match[kind]
        if kind == "quoted":
            kind, word = "name", word.replace("``", "`")
        elif word in _TYPOGRAPHIC:
            kind, word = "sign", _TYPOGRAPHIC[word]
        tokens.append(_Token(kind, word))
    return tokens


class _Parser:
    def __init__(self, text: str, symbols: Mapping[str, sp.Symbol], where: str) -> None:
        self.text, self.symbols, self.where = text, symbols, where
        if len(text) > MAX_CHARACTERS:
            self.fail(f"it is longer than the limit of {MAX_CHARACTERS:,} characters")
        self.tokens = [_Token("end", ""), *reversed(_tokens(text))]
        self.depth = 0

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
        if token.kind in ("name", "number") or token.text == "(":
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
        return _Node(sp.Mul(*(factor.expression for factor in factors)), bits)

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
        return node

    def power(self, base: _Node, exponent: sp.Expr) -> _Node:
        if not exponent.is_Rational:
            # Left as written: SymPy would split 2^(1e9 + x) and compute the first part.
            return _Node(
                sp.Pow(base.expression, exponent, evaluate=False), self.sized(base.bits * MAX_EXPONENT)
            )
        if abs(exponent) > MAX_EXPONENT:
            self.fail(f"the exponent {float(exponent.n(6)):g} is above the limit of {MAX_EXPONENT}")
        if base.expression == 0 and exponent < 0:
            self.fail("it divides by zero")
        bits = self.sized(base.bits * max(1, int(abs(exponent))))
        return _Node(sp.Pow(base.expression, exponent, evaluate=bool(exponent.is_Integer)), bits)

    def atom(self) -> _Node:
        if self.accept("("):
            node = self.sum()
            if not self.accept(")"):
                if self.tokens[-1].kind == "end":
                    self.fail("a bracket is not closed")
                self.unexpected(self.tokens[-1])
            return node
        token = self.tokens.pop()
        if token.kind == "number":
            return self.number(token.text)
        if token.kind != "name":
            self.unexpected(token)
        if token.text in self.symbols:
            return _Node(self.symbols[token.text], 1)
        if self.tokens[-1] == ("sign", "("):
            raise not_polynomial(self.where, f"{token.text[:40]}(...)")
        if token.text.lower() in ("nan", "inf"):
            self.fail(f"{token.text} (NaN or infinite) is not a finite number")
        self.fail(f"unknown symbol {quoted(token.text)}. {suggestion(token.text, self.symbols)}")

    def number(self, text: str) -> _Node:
        exponent = text.lower().partition("e")[2]
        if len(text) > 700 or abs(int(exponent or 0)) > 330:
            self.fail(f"the number {quoted(text)} is out of range")
        value = Fraction(text)
        return _Node(sp.Rational(value), max(value.numerator.bit_length(), value.denominator.bit_length()))
