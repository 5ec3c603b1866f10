"""The interface as a flat set of facts, so that one release can be compared with another.

`python tests/released_interface.py > tests/samples/interface-N.txt` records a release.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import tempfile

import sosctrl
from sosctrl.cli.main import main, parser

LINEAR = 'states.x = { rate = "u - x", bounds = [-1, 1] }\ninputs.u = { bounds = [-2, 2] }'
PUSHED = """
states.x = { rate = "u - x + w", bounds = [-3, 3], initial = [-1, 1] }
inputs.u = { bounds = [-1, 1] }
disturbances.w = { bounds = [-0.2, 0.2] }
"""
LINES = (
    "counterfactual two-sided --save result.json",
    "counterfactual two-sided --horizon 0.1",
    "counterfactual two-sided --from x=9",
    "solve cubic --degree 2",
    "sweep cubic --degrees 2",
    "law cubic --region x=0.2:1 --law-degree 1 --samples 20 --save law.json",
    "check law.json --samples 10",
    "prove two-sided --law u=1.5",
    "verify result.json",
    "cohort two-sided rows.csv --out out.csv",
    "problems cubic",
    "simulate cubic --law u=-x --points 2",
    "lyapunov cubic --law u=-5*x --degree 2",
    "range cubic --of x --law u=-x --degree 2",
    "regulate linear.toml --at x=0 --samples 10",
    "safety linear.toml --keep x<=1 --law u=-x --forever",
    "regulate pushed.toml --at x=0 --keep x<=1.5",
)


def _arguments(name, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            yield f"{name}({parameter.name}) at {position}"
        if parameter.default is not parameter.empty:
            yield f"{name}({parameter.name}) is optional"
        yield f"{name}({parameter.name})"


def _members(name, kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for member in {*dir(kind), *fields, *getattr(kind, "__annotations__", ())}:
        if not member.startswith("_") and not hasattr(Exception, member):
            yield f"{name}.{member}"
            value = getattr(kind, member, None)
            if inspect.isfunction(value) or inspect.ismethod(value):
                yield from _arguments(f"{name}.{member}", value)


def python_facts():
    """Each public name, member and argument."""
    for module in (sosctrl, sosctrl.plots):
        for short in module.__all__:
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            yield name
            if isinstance(value, type):
                yield from _members(name, value)
            if callable(value) and not (isinstance(value, type) and issubclass(value, Exception)):
                yield from _arguments(name, value)


def command_facts():
    """Each command, flag and choice."""
    for name, command in parser()._subparsers._group_actions[0].choices.items():
        yield f"sosctrl {name}"
        for action in command._actions:
            for flag in action.option_strings:
                yield f"sosctrl {name} {flag}"
                yield from (f"sosctrl {name} {flag} {choice}" for choice in action.choices or ())
                if not action.required:
                    yield f"sosctrl {name} {flag} is optional"


def _keys(data):
    if isinstance(data, list):
        for item in data:
            yield from _keys(item)
    elif isinstance(data, dict):
        for key, item in data.items():
            yield key
            yield from (f"{key}.{inner}" for inner in _keys(item))


def json_facts():
    """The exit code and each JSON key of one small run of each command."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        with open("rows.csv", "w") as table:
            table.write("x\n0\n")
        with open("linear.toml", "w") as problem:
            problem.write(LINEAR)
        with open("pushed.toml", "w") as problem:
            problem.write(PUSHED)
        for line in LINES:
            with contextlib.redirect_stdout(io.StringIO()) as output:
                code = main([*line.split(), "--json"])
            yield f"{line}: exit {code}"
            yield from (f"{line}: {key}" for key in _keys(json.loads(output.getvalue())))


def facts():
    return {*python_facts(), *command_facts(), *json_facts()}


if __name__ == "__main__":
    print("\n".join(sorted(facts())))
