"""Problem files: reading them, the built-in ones, and the same table as plain data."""

import os
from collections.abc import Mapping
from importlib import resources
from typing import Any

from sosctrl.errors import InvalidInput, quoted, suggestion
from sosctrl.files import PathLike, decode, read_bytes, without_fence
from sosctrl.problem.limits import MAX_FILE_BYTES
from sosctrl.problem.problem import Problem
from sosctrl.problem.statement import mapping, require_known
from sosctrl.problem.syntax.hints import NO_BOUNDS, hint_for
from sosctrl.problem.syntax.toml_text import read_toml

_SETTINGS = (
    "name",
    "horizon",
    "time_unit",
    "final_time",
    "running_cost",
    "terminal_cost",
    "target",
    "constraints",
    "initial_set",
    "assumptions",
)
_BUILTIN = resources.files("sosctrl.problem") / "builtin"


def builtin_problems() -> list[str]:
    """The names of the built-in problems."""
    return sorted(
        file.name.removesuffix(".toml") for file in _BUILTIN.iterdir() if file.name.endswith(".toml")
    )


def problem_text(source: PathLike) -> str:
    """The text of a problem file, given its path or the name of a built-in problem."""
    if not isinstance(source, str | os.PathLike):
        raise InvalidInput(f"A problem is a path or a built-in name, not {quoted(source)}.")
    name = os.fspath(source)
    if name in builtin_problems() and not os.path.isfile(name):
        return (_BUILTIN / f"{name}.toml").read_text(encoding="utf-8")
    if not os.path.exists(name):
        raise InvalidInput(
            f"There is no file or built-in problem {quoted(name, 200)}. {suggestion(name, builtin_problems())}"
        )
    return file_text(name)


def file_text(path: PathLike) -> str:
    """The text of a TOML file, in whatever encoding and line endings it has."""
    text = decode(read_bytes(path, MAX_FILE_BYTES), os.fspath(path))
    return without_fence(text.replace("\r\n", "\n").replace("\r", "\n"))


def load_problem(source: PathLike) -> Problem:
    """Read a problem from a TOML file, or take a built-in one by name."""
    table = read_toml(problem_text(source), source)
    if not table:
        raise InvalidInput(f"{source} is empty. `sosctrl problems bergman` prints a problem to start from.")
    return from_table(table)


def from_table(table: Mapping[str, Any]) -> Problem:
    """The problem that a file's table states."""
    known = (*_SETTINGS, "states", "inputs", "parameters", "definitions", "disturbances", "sensors")
    for key in table:
        if key not in known and (hint := hint_for(key)):
            raise InvalidInput(f"Unknown key: {quoted(key)}. {hint}")
    require_known(table, known, "key")
    states = _entries(table, "states", ("rate", "bounds"), ("initial", "unit"))
    inputs = _entries(table, "inputs", ("bounds",), ("unit",))
    parameters = mapping(table.get("parameters", {}), "parameters")
    definitions = mapping(table.get("definitions", {}), "definitions")
    signals = {section: mapping(table.get(section, {}), section) for section in ("disturbances", "sensors")}
    for section, entries in (("parameters", parameters), ("definitions", definitions), *signals.items()):
        for key in (key for key in _SETTINGS if key not in ("name", "time_unit")):
            if (
                key in entries
                and key not in table
                and (key == "horizon" or isinstance(entries[key], str | list))
            ):
                raise InvalidInput(f"{key} is under [{section}]. Move it above the first [section].")
    return Problem(
        dynamics={name: entry["rate"] for name, entry in states.items()},
        bounds={name: entry["bounds"] for name, entry in states.items()},
        inputs={name: entry["bounds"] for name, entry in inputs.items()},
        initial={name: entry["initial"] for name, entry in states.items() if "initial" in entry},
        units={name: entry["unit"] for name, entry in (states | inputs).items() if "unit" in entry},
        parameters=parameters,
        definitions=definitions,
        disturbances=signals["disturbances"],
        sensors=signals["sensors"],
        **{key: table[key] for key in _SETTINGS if key in table},
    )


def _entries(
    table: Mapping[str, Any], section: str, required: tuple[str, ...], optional: tuple[str, ...]
) -> dict[str, Any]:
    entries = mapping(table.get(section, {}), section)
    for name, entry in entries.items():
        if name in _SETTINGS and not isinstance(entry, Mapping):
            raise InvalidInput(f"{name} is under [{section}]. Move it above the first [section].")
        require_known(mapping(entry, f"{section}.{name}"), required + optional, f"key in {section}.{name}")
        for key in required:
            if key not in entry:
                remedy = NO_BOUNDS if key == "bounds" else f"Each needs {' and '.join(required)}."
                raise InvalidInput(f"{section}.{name}.{key} is missing. {remedy}")
    return entries


def to_table(problem: Problem) -> dict[str, Any]:
    """Plain data from which `from_table` rebuilds the problem exactly."""

    def entry(name: str, **required: Any) -> dict[str, Any]:
        start = problem.derived.get(name) or list(problem.initial.get(name, ()))
        initial = {"initial": start} if start else {}
        return required | initial | ({"unit": problem.units[name]} if name in problem.units else {})

    texts = problem.texts()
    return {
        "name": problem.name,
        "horizon": problem.horizon,
        "time_unit": problem.time_unit,
        "final_time": problem.final_time,
        **{key: texts[key] for key in ("running_cost", "terminal_cost", "target", "constraints")},
        **({"definitions": texts["definitions"]} if problem.definitions else {}),
        **{key: texts[key] for key in ("initial_set", "assumptions") if texts[key]},
        **{
            key: {name: entry(name, **stated) for name, stated in texts[key].items()}
            for key in ("disturbances", "sensors")
            if texts[key]
        },
        "states": {
            x: entry(x, rate=rate, bounds=list(problem.bounds[x])) for x, rate in texts["dynamics"].items()
        },
        "inputs": {u: entry(u, bounds=list(ends)) for u, ends in problem.inputs.items()},
        "parameters": {
            name: {"value": p.value, "bounds": list(p.bounds)}
            if p.bounds
            else problem.derived.get(name, p.value)
            for name, p in problem.parameters.items()
        },
    }
