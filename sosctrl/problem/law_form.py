"""A law with named gains, as a law file states it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from sosctrl.algebra.numbers import exact
from sosctrl.errors import InvalidInput, option
from sosctrl.files import PathLike
from sosctrl.problem import statement
from sosctrl.problem.law import StatedLaw
from sosctrl.problem.loading import file_text
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.text import replaced
from sosctrl.problem.toml_text import read_toml
from sosctrl.problem.values import Named, Parameter

_SECTIONS = ("law", "memory", "gains")


@dataclass(frozen=True)
class LawForm:
    """Formulas for the inputs and for the memory's rates and initial values, in which the `gains` are symbols."""

    problem: Problem
    formulas: Named[sp.Expr]
    memory: Named[dict[str, sp.Expr]]
    gains: Named[Parameter]

    @classmethod
    def of_table(cls, problem: Problem, table: Mapping[str, Any]) -> "LawForm":
        """From the sections of a law file."""
        statement.require_known(table, _SECTIONS, "section of a law file")
        if "law" not in table:
            raise InvalidInput(
                'A law file needs a section [law], with a line such as u = "-2*x" for each input.'
            )
        formulas, memory, gains = (
            statement.mapping(table.get(section, {}), section) for section in _SECTIONS
        )
        for name in gains:
            if name in problem.scope or name in problem.sensors or name in memory:
                raise InvalidInput(f"The gain {name} has a name that is taken. Give it another.")
        scope = problem.scope | {name: sp.Symbol(name) for name in (*problem.sensors, *memory, *gains)}

        def entry(name: str) -> dict[str, sp.Expr]:
            parts = statement.mapping(memory[name], f"memory.{name}")
            return {
                key: statement.expression(text, scope, f"memory.{name}.{key}") for key, text in parts.items()
            }

        form = cls(
            problem,
            Named((u, statement.expression(text, scope, f"law.{u}")) for u, text in formulas.items()),
            Named((name, entry(name)) for name in memory),
            Named((name, statement.parameter(value, f"gains.{name}")) for name, value in gains.items()),
        )
        StatedLaw(problem, **form.arguments())
        return form

    @classmethod
    def read(cls, problem: Problem, path: PathLike) -> "LawForm":
        """From a TOML file."""
        return cls.of_table(problem, read_toml(file_text(path), path))

    def arguments(self, gains: Mapping[str, float] | None = None) -> dict[str, Any]:
        """Those of a law, with the gains at the given values or else at their own."""
        values = {name: gain.value for name, gain in self.gains.items()} | dict(gains or {})
        numbers = {sp.Symbol(name): sp.Rational(exact(value)) for name, value in values.items()}
        memory = {
            m: {key: replaced(part, numbers) for key, part in entry.items()}
            for m, entry in self.memory.items()
        }
        return {"polynomials": {u: replaced(f, numbers) for u, f in self.formulas.items()}, "memory": memory}


def typed_formulas(entries: Sequence[str]) -> Any:
    """`u=-x, v=0` as a mapping, or a bare formula as it is."""
    formulas: dict[str, str] = {}
    # A comma parts two inputs only if a name and an equals sign follow it.
    for part in (part for entry in entries for part in re.split(r",(?=[^,()=]+=)", entry)):
        name, _, text = (side.strip() for side in part.rpartition("="))
        if name in formulas:
            raise InvalidInput(f"{option('--law')} gives {name or 'a formula'} twice.")
        formulas[name] = text
    return formulas[""] if list(formulas) == [""] else formulas
