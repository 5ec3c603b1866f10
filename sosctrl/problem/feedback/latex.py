"""Formulas as LaTeX, with users' names and units kept as text."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from itertools import chain, count

import sympy as sp
from sympy.printing.latex import LatexPrinter, greek_letters_set, translate

from sosctrl.problem.feedback.law import StatedLaw

_TERMS_IN_A_LINE = 4
_SPECIAL = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    "\\": r"\backslash ",
    "^": r"\hat{}",
    "~": r"\sim ",
    " ": r"\ ",
    "°": r"{}^\circ ",
    "·": r"\cdot ",
    "<": r"{<}",
    ">": r"{>}",
}


def latex_text(text: str) -> str:
    """Any text as upright mathematics in plain ASCII."""

    def escaped(character: str) -> str:
        if character in _SPECIAL or (character.isascii() and character.isprintable()):
            return _SPECIAL.get(character, character)
        words = unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split()
        if words[:1] == ["GREEK"] and (letter := words[-1].lower()) in greek_letters_set:
            return f"{{{translate(letter.title() if 'CAPITAL' in words else letter)}}}"
        if unicodedata.combining(character):
            return ""
        return r"\ " if character.isspace() else f"[U{ord(character):04X}]"

    return rf"\mathrm{{{''.join(map(escaped, unicodedata.normalize('NFKD', text)))}}}"


def latex_name(name: str) -> str:
    """A letter or a Greek name with a numeric index as mathematics; any other name as upright text."""
    match = re.fullmatch(r"([A-Za-z]+)_?([0-9]*)", name)
    if not match or (len(match[1]) > 1 and match[1] not in greek_letters_set):
        return latex_text(name)
    return f"{{{translate(match[1])}{f'_{{{match[2]}}}' if match[2] else ''}}}"


def latex_names(names: Collection[str]) -> dict[str, str]:
    """Each name as LaTeX that no other looks like. Of x1 and x_1, the second is spelled out as text."""
    spelled: dict[str, str] = {}
    taken: set[str] = set()
    for name in sorted(names, key=lambda name: (not name.isascii(), len(name))):
        by_code = "".join(
            letter if letter.isalnum() and letter.isascii() else f"[U{ord(letter):04X}]" for letter in name
        )
        choices = chain(
            [latex_name(name), latex_text(name)], (latex_text(by_code + "'" * n) for n in count())
        )
        spelled[name] = next(text for text in choices if _look(text) not in taken)
        taken.add(_look(spelled[name]))
    return spelled


def _look(latex: str) -> str:
    """What a reader sees of a name: no braces or spaces, and a Greek letter the same in any font."""
    return re.sub(r"\\mathrm(?=\{\{\\)|(?<!\\)[{}]|\\ ", "", latex)


class _LawPrinter(LatexPrinter):
    def __init__(self, names: Mapping[str, str], digits: int) -> None:
        super().__init__({"mul_symbol": r"\,"})
        self.names = names
        self.digits = digits

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        return self.names[symbol.name]

    def _print_Float(self, value: sp.Float) -> str:
        mantissa, _, power = repr(float(f"{float(value):.{self.digits}g}")).partition("e")
        return mantissa.removesuffix(".0") + (rf" \cdot 10^{{{int(power)}}}" if power else "")


def latex_of(law: StatedLaw, polynomials: Mapping[str, sp.Expr], digits: int) -> str:
    """An aligned environment that states each input's polynomial and limits, any memory, and then the units.

    A polynomial that is given as a Tuple of its terms keeps their order.
    """
    problem = law.problem
    names = latex_names([*problem.symbols, *problem.sensors, *law.memory])
    printer, lines = _LawPrinter(names, digits), []
    for name, polynomial in polynomials.items():
        low, high = (printer.doprint(sp.Float(end)) for end in problem.inputs[name])
        raw = rf"\tilde{{{names[name]}}}"
        rule = rf"\min\left({high}, \max\left({low}, {raw}\right)\right)"
        if name in law.switching:
            rule = rf"{high} \text{{ if }} {raw} > 0, \text{{ else }} {low}"
        ordered = polynomial.args if isinstance(polynomial, sp.Tuple) else polynomial.as_ordered_terms()[::-1]
        terms = [printer.doprint(term) for term in ordered]
        terms[1:] = [term if term.startswith("-") else f"+ {term}" for term in terms[1:]]
        width = _TERMS_IN_A_LINE if digits < 10 else _TERMS_IN_A_LINE // 2
        rows = (" ".join(terms[first : first + width]) for first in range(0, len(terms), width))
        lines += [f"{names[name]} &= {rule}", f"{raw} &= " + " \\\\\n&\\quad ".join(rows)]
    timed = any(problem.symbols["t"] in formula.free_symbols for formula in polynomials.values())
    units = {**problem.units, "t": problem.time_unit if timed or law.memory else ""}
    if law.has_sensors_or_memory:
        lines += _memory_lines(law, printer)
        units = {name: unit for name, unit in units.items() if name in {*law.reads, *problem.inputs, "t"}}
    notes = [rf"{names[name]} \text{{ in }} {latex_text(unit)}" for name, unit in units.items() if unit]
    if notes:
        lines.append("&" + r",\ ".join(notes))
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


def _memory_lines(law: StatedLaw, printer: _LawPrinter) -> Iterator[str]:
    """Each memory's rate and start, a lag with its time constant; and then the period."""

    def shown(formula: sp.Expr) -> str:
        numbers = [number for number in formula.atoms(sp.Rational) if not number.is_Integer]
        return printer.doprint(formula.xreplace({number: sp.Float(float(number)) for number in numbers}))

    for name, memory in law.memory.items():
        m, symbol, rate = printer.names[name], sp.Symbol(name), shown(memory.rate)
        if (slope := memory.rate.diff(symbol)).is_Rational and slope < 0:
            rate = (
                rf"\frac{{{shown(sp.expand_mul(symbol - memory.rate / slope))} - {m}}}{{{shown(-1 / slope)}}}"
            )
        yield rf"\frac{{d\,{m}}}{{dt}} &= {rate}, \quad {m} = {shown(memory.initial)} \text{{ at }} t = 0"
    if law.period:
        period = printer.doprint(sp.Float(law.period))
        unit = rf"\ {latex_text(law.problem.time_unit)}" if law.problem.time_unit else ""
        yield rf"&\text{{readings and inputs are sampled every }} {period}{unit} \text{{ and held}}"
