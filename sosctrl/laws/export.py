"""A law as source code that stands alone. Users' names and units appear only as harmless text."""

import keyword
import re
from collections.abc import Callable, Mapping, Sequence

import sympy as sp

from sosctrl.dynamics.feedback_law import FeedbackLaw, require_law
from sosctrl.errors import InvalidInput, quoted, suggestion

_RESERVED = {
    *keyword.kwlist,
    *re.split(
        r"\s",
        "np float main auto case char const default do double enum extern goto inline int long register restrict "
        "short signed sizeof static struct switch typedef union unsigned void volatile asm typeof linux unix bool "
        "true false catch classdef elseif end function otherwise parfor persistent spmd min max",
    ),
}
_IDENTIFIER = r"[A-Za-z][A-Za-z0-9_]{0,30}"


def export_law(law: FeedbackLaw, to: str, *, name: str = "law") -> str:
    """The law as `python` (NumPy only), `c` (C99), `matlab` or `latex`, with units and clipping, at full precision."""
    require_law(law)
    if to == "latex":
        return f"\\[\n{law.latex()}\n\\]\n"
    if to not in _WRITERS:
        raise InvalidInput(f"Cannot export to {quoted(to)}. {suggestion(str(to), [*_WRITERS, 'latex'])}")
    if not re.fullmatch(_IDENTIFIER, name) or name in _RESERVED:
        raise InvalidInput(
            f"{quoted(name)} cannot name a function. Use letters, digits and _, and no keyword."
        )
    return "\n".join(_WRITERS[to](_Code(law, name))) + "\n"


class _Code:
    """What the three languages share: identifiers, comments, and the polynomials as arithmetic."""

    def __init__(self, law: FeedbackLaw, name: str) -> None:
        problem, self.law, self.name = law.problem, law, name
        self.identifiers = _identifiers([*law.arguments, *problem.inputs], name)
        self.arguments = [self.identifiers[each] for each in law.arguments]
        self.outputs = [self.identifiers[each] for each in problem.inputs]
        units = {**problem.units, "t": problem.time_unit}
        self.comments = [f"Feedback law: {_harmless(problem.name)}".rstrip(": "), "For research only.", ""]
        for each, identifier in self.identifiers.items():
            parts = [
                "result" if each in problem.inputs else "argument",
                each * (each != identifier),
                units.get(each, ""),
            ]
            self.comments.append(f"{identifier}: " + ", ".join(_harmless(part) for part in parts if part))

    def body(self, assign: str, clip: str, switch: str, times: str = "*") -> list[str]:
        """Statements from templates in u, value, low and high. One statement for each term keeps lines short."""
        lines = []
        for each, polynomial in self.law.polynomials.items():
            u, (low, high) = self.identifiers[each], map(repr, self.law.problem.inputs[each])
            terms = [
                _arithmetic(term, self.identifiers, times) for term in polynomial.as_ordered_terms()[::-1]
            ]
            values = [terms[0], *(f"{u} + {term}" for term in terms[1:])]
            values.append((switch if each in self.law.switching else clip).format(u=u, low=low, high=high))
            lines += [assign.format(u=u, value=value) for value in values]
        return lines


def _identifiers(names: Sequence[str], function: str) -> dict[str, str]:
    """Each name itself where every language allows it, and otherwise a numbered one."""
    chosen = {x: x for x in names if re.fullmatch(_IDENTIFIER, x) and x not in _RESERVED and x != function}
    spare = (f"x{k}" for k in range(1, 999) if f"x{k}" not in (*chosen, function))
    return {x: chosen.get(x) or next(spare) for x in names}


def _harmless(text: str) -> str:
    """ASCII that cannot end, continue or open a comment in any of the languages."""
    text = text.replace("µ", "u").replace("μ", "u")
    return re.sub(r"[^A-Za-z0-9 .,;()/^+_'-]", lambda match: f"<U+{ord(match[0]):04X}>", text)


def _arithmetic(node: sp.Expr, identifiers: Mapping[str, str], times: str) -> str:
    if node.is_Symbol:
        return identifiers[node.name]
    if node.is_number:
        return repr(float(node))
    if node.is_Pow:
        return f" {times} ".join([_arithmetic(node.base, identifiers, times)] * int(node.exp))
    parts = [_arithmetic(part, identifiers, times) for part in node.args]
    return f"({' + '.join(parts)})" if node.is_Add else f" {times} ".join(parts)


def _python(code: _Code) -> list[str]:
    names = ", ".join(code.arguments)
    clip, switch = "np.clip({u}, {low}, {high})", "np.where({u} > 0, {high}, {low})"
    spread = f" + 0.0 * ({' + '.join(code.arguments)})"  # a constant law keeps the shape of its arguments
    return [
        *(f"# {line}".rstrip() for line in ["", "", *code.comments]),  # the first two lines could name an encoding
        "import numpy as np", "", "",
        f"def {code.name}({names}):",
        *(f"    {x} = np.asarray({x}, dtype=float)" for x in code.arguments),
        *code.body("    {u} = {value}", clip + spread, switch + spread),
        f"    return {', '.join(code.outputs)}",
    ]  # fmt: skip


def _c(code: _Code) -> list[str]:
    single = len(code.outputs) == 1
    # No identifier starts with an underscore, so these cannot clash.
    pointers = {} if single else {u: f"_out_{u}" for u in code.outputs}
    parameters = [*(f"double {x}" for x in code.arguments), *(f"double *{p}" for p in pointers.values())]
    clip, switch = "{u} < {low} ? {low} : {u} > {high} ? {high} : {u}", "{u} > 0 ? {high} : {low}"
    return [
        *(f"// {line}".rstrip() for line in code.comments),
        f"{'double' if single else 'void'} {code.name}({', '.join(parameters)})",
        "{",
        f"    double {', '.join(code.outputs)};",
        *(f"    (void){x};" for x in code.arguments),
        *code.body("    {u} = {value};", clip, switch),
        *(
            [f"    return {code.outputs[0]};"]
            if single
            else [f"    *{p} = {u};" for u, p in pointers.items()]
        ),
        "}",
    ]


def _matlab(code: _Code) -> list[str]:
    clip, switch = "min(max({u}, {low}), {high})", "{high} .* ({u} > 0) + {low} .* ({u} <= 0)"
    return [
        f"function [{', '.join(code.outputs)}] = {code.name}({', '.join(code.arguments)})",
        *(f"% {line}".rstrip() for line in code.comments),
        *code.body("    {u} = {value};", clip, switch, ".*"),
        "end",
    ]


_WRITERS: dict[str, Callable[[_Code], list[str]]] = {"python": _python, "c": _c, "matlab": _matlab}
