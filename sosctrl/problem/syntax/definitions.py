"""Named subexpressions, which may use each other in any order."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

import sympy as sp

from sosctrl.errors import InvalidInput
from sosctrl.problem.limits import MAX_DEFINITIONS
from sosctrl.problem.syntax.parser import names_in, parse_expression


def resolved(texts: Mapping[str, str], symbols: Mapping[str, sp.Symbol]) -> dict[str, sp.Expr]:
    """Each definition in the symbols alone."""
    if len(texts) > MAX_DEFINITIONS:
        raise InvalidInput(f"There are {len(texts):,} definitions, above the limit of {MAX_DEFINITIONS:,}.")
    uses = {name: [used for used in names_in(text) if used in texts] for name, text in texts.items()}
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = " uses ".join(error.args[1][::-1])[:200]
        raise InvalidInput(
            f"The definitions go in a circle: {circle}. Write one of them in the states and parameters alone."
        ) from None
    # Those that are not yet resolved are there only to be suggested for a misspelt name.
    scope: dict[str, sp.Expr] = {**symbols, **dict.fromkeys(texts, sp.S.Zero)}
    for name in order:
        scope[name] = parse_expression(texts[name], scope, f"definitions.{name}")
    return {name: scope[name] for name in texts}
