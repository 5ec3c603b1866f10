"""A problem file in the making, and its text. Whatever came from the model stays a string or a comment."""

import json
import re
import textwrap
from dataclasses import dataclass, field

from sosctrl.importing.formulas import numeral
from sosctrl.problem.values import Interval

_COMMENT_WIDTH = 110
_LONGEST_REMARK = 200
# A definition with one of these names would pass for a misplaced setting, unless the setting is there too.
_DEFAULTS = {"target": "[]", "constraints": "[]", "final_time": '"free"', "terminal_cost": '"0"'}


@dataclass
class Draft:
    """The sections of the file, by name. `remarks` follow their entries, and `cautions` head the file."""

    name: str
    time_unit: str
    rates: dict[str, str] = field(default_factory=dict)
    initial: dict[str, float] = field(default_factory=dict)
    bounds: dict[str, Interval] = field(default_factory=dict)
    inputs: dict[str, Interval] = field(default_factory=dict)
    disturbances: dict[str, Interval] = field(default_factory=dict)
    usual: dict[str, float] = field(default_factory=dict)  # the model's own values of those two, if any
    definitions: dict[str, str] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    formulas: dict[str, str] = field(default_factory=dict)  # of the starts and parameters that follow others
    amounts: set[str] = field(default_factory=set)  # states that ought not to be negative
    units: dict[str, str] = field(default_factory=dict)
    remarks: dict[str, str] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)

    @property
    def signals(self) -> dict[str, Interval]:
        """All that acts on the model from outside."""
        return self.inputs | self.disturbances


def file_text(draft: Draft, horizon: float, *, origin: str, horizon_is_suggested: bool) -> str:
    """The problem file."""
    lines = _comment(f"Imported from {origin}.")
    for caution in draft.cautions:
        lines += _comment(f"Caution: {caution}")
    lines.append(f"name = {_string(draft.name)}")
    remark = "  # suggested by the model's time scales" if horizon_is_suggested else ""
    lines.append(f"horizon = {numeral(horizon)}{remark}")
    if draft.time_unit:
        lines.append(f"time_unit = {_string(draft.time_unit)}")
    effort = " + ".join(f"{name}^2" for name in draft.inputs) or "0"
    defaults = _DEFAULTS | {"running_cost": _string(effort)}
    lines += [
        f"{key} = {value}" for key, value in defaults.items() if key in draft.definitions | draft.formulas
    ]
    lines += ["", *_left_to_add(draft), "", "[states]"]
    lines += _comment(
        "The bounds are only suggestions, from a simulation up to the horizon"
        + (f" with each {'signal' if draft.disturbances else 'input'} at its ends" if draft.signals else "")
        + ". They act as constraints, and tighter ones give better lower bounds: check them."
    )
    for name, rate in draft.rates.items():
        ends = _pair(draft.bounds[name])
        start = _value(draft, name, draft.initial[name])
        fields = f"rate = {_string(rate)}, bounds = {ends}, initial = {start}"
        lines.append(_entry(draft, name, _inline_table(draft, name, fields)))
    sections = {
        "inputs": {
            name: _inline_table(draft, name, f"bounds = {_pair(ends)}") for name, ends in draft.inputs.items()
        },
        "disturbances": {name: _disturbance(draft, name) for name in draft.disturbances},
        "definitions": {name: _string(text) for name, text in draft.definitions.items()},
        "parameters": {name: _value(draft, name, value) for name, value in draft.parameters.items()},
    }
    for section, entries in sections.items():
        if entries:
            lines += ["", f"[{section}]", *(_entry(draft, name, value) for name, value in entries.items())]
    return "\n".join(lines) + "\n"


def _left_to_add(draft: Draft) -> list[str]:
    state = next(iter(draft.rates))
    low, high = draft.bounds[state]
    lines = [
        "# Left to add, here above [states], for a counterfactual or a law:",
        f'# target = ["{state} <= {(low + high) / 2:.3g}"]  # an example; where the run should end',
    ]
    if not draft.inputs:
        return [
            *lines,
            "# and an input: import again with --input NAME=LOW:HIGH, for a parameter or a boundary species.",
        ]
    cost = " + ".join(f"{_change(name, draft.usual.get(name, 0.0))}^2" for name in draft.inputs)
    return [*lines, f'# running_cost = "{cost}"  # an example; the default is the sum of the squared inputs']


def _change(name: str, usual: float) -> str:
    """An input less its usual value."""
    if usual == 0:
        return name
    sign = "-" if usual > 0 else "+"
    return f"({name} {sign} {numeral(abs(usual))})"


def _disturbance(draft: Draft, name: str) -> str:
    value = f", value = {numeral(draft.usual[name])}" if name in draft.usual else ""
    return _inline_table(draft, name, f"bounds = {_pair(draft.disturbances[name])}{value}")


def _value(draft: Draft, name: str, value: float) -> str:
    return _string(draft.formulas[name]) if name in draft.formulas else numeral(value)


def _inline_table(draft: Draft, name: str, fields: str) -> str:
    unit = f", unit = {_string(draft.units[name])}" if draft.units.get(name) else ""
    return f"{{ {fields}{unit} }}"


def _entry(draft: Draft, name: str, value: str) -> str:
    unit = "" if name in draft.rates or name in draft.signals else draft.units.get(name, "")
    remark = _one_line("; ".join(filter(None, [unit, draft.remarks.get(name)])))
    if len(remark) > _LONGEST_REMARK:
        remark = remark[: _LONGEST_REMARK - 3] + "..."
    return f"{name} = {value}" + (f"  # {remark}" if remark else "")


def _pair(ends: Interval) -> str:
    return f"[{numeral(ends[0])}, {numeral(ends[1])}]"


def _string(text: str) -> str:
    """JSON's escapes are TOML's too. What a terminal would act on, or hide, is escaped as well."""
    spelled = json.dumps(text, ensure_ascii=False)
    return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08X}" for letter in spelled)


def _one_line(text: str) -> str:
    return re.sub(" +", " ", "".join(letter if letter.isprintable() else " " for letter in text)).strip()


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(_one_line(text), _COMMENT_WIDTH, break_on_hyphens=False)]
