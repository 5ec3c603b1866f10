"""A law with named gains, as a law file states it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from sosctrl.errors import InvalidInput, option
from sosctrl.files import PathLike
from sosctrl.problem import statement
from sosctrl.problem.feedback.law import StatedLaw
from sosctrl.problem.loading import file_text
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.parser import NAME
from sosctrl.problem.syntax.toml_text import read_toml
from sosctrl.problem.values import Named, Parameter

_SECTIONS = ("law", "memory", "gains")


@dataclass(frozen=True)
class LawForm:
    """The texts of the inputs' formulas and of the memory's rates and initial values, which may name the `gains`."""

    problem: Problem
    formulas: dict[str, str]
    memory: dict[str, dict[str, str]]
    gains: Named[Parameter]

    @classmethod
    def of_table(cls, problem: Problem, table: Any) -> "LawForm":
        """From the sections of a law file."""
        statement.require_known(statement.mapping(table, "A law's form"), _SECTIONS, "section of a law file")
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

        def texts(entries: Any, where: str) -> dict[str, str]:
            given = statement.mapping(entries, where).items()
            found = {key: statement.expression_text(value, scope, f"{where}.{key}") for key, value in given}
            for key, text in found.items():
                statement.expression(text, scope, f"{where}.{key}")
            return found

        form = cls(
            problem,
            texts(formulas, "law"),
            {name: texts(entry, f"memory.{name}") for name, entry in memory.items()},
            Named((name, statement.parameter(value, f"gains.{name}")) for name, value in gains.items()),
        )
        StatedLaw(problem, **form.arguments())
        return form

    @classmethod
    def read(cls, problem: Problem, path: PathLike) -> "LawForm":
        """From a TOML file."""
        return cls.of_table(problem, read_toml(file_text(path), path))

    def to_table(self) -> dict[str, Any]:
        """Undo `of_table`."""
        return {
            "law": self.formulas,
            "memory": self.memory,
            "gains": {k: vars(gain) for k, gain in self.gains.items()},
        }

    def with_gains(self, values: Mapping[str, float]) -> "LawForm":
        """The same form at other values of some gains."""
        gains = Named((k, replace(gain, value=values.get(k, gain.value))) for k, gain in self.gains.items())
        return replace(self, gains=gains)

    def arguments(self) -> dict[str, Any]:
        """Those of a law: its texts as they were written, with numbers for the gains."""
        memory = {
            name: {key: self._filled(text) for key, text in entry.items()}
            for name, entry in self.memory.items()
        }
        return {"polynomials": {u: self._filled(text) for u, text in self.formulas.items()}, "memory": memory}

    def _filled(self, text: str) -> str:
        def number_for(token: re.Match[str]) -> str:
            name = token[0][1:-1].replace("``", "`") if token[0].startswith("`") else token[0]
            if name not in self.gains:
                return token[0]
            digits = repr(self.gains[name].value + 0.0).removesuffix(".0")
            return f"({digits})" if digits.startswith("-") else digits

        filled = re.sub(rf"`(?:[^`]|``)*`|[\d.]+(?:[eE][-+]?\d+)?|{NAME}", number_for, text)
        filled = re.sub(r"(^|\()\((-[\d.e+-]+)\)\*(?!\*)", r"\1\2*", filled)
        return re.sub(
            r" ([-+]) \(-([\d.e+-]+)\)\*(?!\*)", lambda term: f" {'+-'[term[1] == '+']} {term[2]}*", filled
        )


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
