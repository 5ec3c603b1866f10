"""A law with sensors or memory: a class in Python, a struct in C, and in MATLAB a function that hands its memory on."""

import keyword
from collections.abc import Callable

from sosctrl.laws.export.languages import MATLAB, PYTHON, C, c_function, commented, python_opening, wrapped
from sosctrl.laws.export.step import Step


def _python(step: Step) -> list[str]:
    title = "".join(word[:1].upper() + word[1:] for word in step.name.split("_"))
    title = step.name if keyword.iskeyword(title) else title
    arguments, starts = ", ".join(step.arguments), step.at_first_reading(PYTHON)
    body = [f"{x} = np.asarray({x}, dtype=float)" for x in step.arguments]
    body += [
        f"{m} = np.where(np.isnan(self.{m}), {starts[m]}, self.{m})" if m in starts else f"{m} = self.{m}"
        for m in step.kept
    ]
    body += step.assignments(PYTHON)
    body.append(f"valid = np.isfinite({step.total})" + (f" & ({step.elapsed} >= 0)" if step.elapsed else ""))
    body += [f"self.{m} = np.where(valid, {moved}, self.{m})[()]" for m, moved in step.moved.items()]
    body.append(f"return {', '.join(f'np.where(valid, {u}, np.nan)[()]' for u in step.outputs)}")
    return [
        *python_opening(step.comments),
        f"class {title}:",
        f"    period = {step.law.period!r}",
        "",
        "    def __init__(self):",
        "        self.reset()",
        "",
        "    def reset(self):",
        '        """Forget every reading."""',
        *(f"        self.{m} = np.float64({start})" for m, start in step.at_reset("np.nan").items()),
        "",
        '    @np.errstate(all="ignore")',
        f"    def step(self, {arguments}):",
        f'        """Give {", ".join(step.outputs)}, and move the memory. Arrays are so many separate runs."""',
        *wrapped(body, "", " \\", indent=8),
    ]


def _c(step: Step) -> list[str]:
    name, starts = step.name, step.at_first_reading(C)
    pointer = f"{name}_memory *memory"
    unused = [] if step.kept else ["    (void)memory;"]
    variables = dict.fromkeys([*step.kept, *step.deviations.values(), *step.outputs, *step.moved.values()])
    statements = [f"double {', '.join(variables)}"]
    statements += [
        f"{m} = isnan(memory->{m}) ? {starts[m]} : memory->{m}" if m in starts else f"{m} = memory->{m}"
        for m in step.kept
    ]
    body = [*wrapped([*statements, *step.assignments(C)], ";", ""), *unused]
    body += [
        f"    if (isfinite({step.total}){f' && {step.elapsed} >= 0' if step.elapsed else ''}) {{",
        *(f"        memory->{m} = {moved};" for m, moved in step.moved.items()),
        "    } else {",
        *(f"        {u} = NAN;" for u in step.outputs),
        "    }",
    ]
    return [
        *commented("//", [*step.comments, f"Call {name}_reset before the first {name}_step."]),
        "#include <math.h>",
        "",
        *([f"const double {name}_period = {step.law.period!r};", ""] if step.law.period else []),
        f"typedef struct {name}_memory {{",
        *([f"    double {m};" for m in step.kept] or ["    char none;  // C has no empty struct"]),
        f"}} {name}_memory;",
        "",
        f"void {name}_reset({pointer})",
        "{",
        *(f"    memory->{m} = {start};" for m, start in step.at_reset("NAN").items()),
        *unused,
        "}",
        "",
        *c_function(f"{name}_step", [pointer, *(f"double {x}" for x in step.arguments)], body, step.outputs),
    ]


def _matlab(step: Step) -> list[str]:
    usage = "Pass numbers, not arrays. Pass memory = [] at the first step, and then what the last step gave."
    lines = [
        f"function [{', '.join(step.outputs)}, memory] = {step.name}({', '.join(step.arguments)}, memory)",
        *commented("%", [*step.comments, usage]),
        f"    if nargin <= {len(step.arguments)} || isempty(memory)",
        "        memory = struct();",
        *(f"        memory.{m} = {start};" for m, start in step.at_reset("NaN").items()),
        "    end",
        *(f"    {m} = memory.{m};" for m in step.kept),
    ]
    for m, start in step.at_first_reading(MATLAB).items():
        lines += [f"    if isnan({m})", *wrapped([f"{m} = {start}"], ";", " ...", indent=8), "    end"]
    return [
        *lines,
        *wrapped([*step.assignments(MATLAB), f"valid = {step.total}"], ";", " ..."),
        f"    if isreal(valid) && isfinite(valid){f' && {step.elapsed} >= 0' if step.elapsed else ''}",
        *(f"        memory.{m} = {moved};" for m, moved in step.moved.items()),
        "    else",
        *(f"        {u} = NaN;" for u in step.outputs),
        "    end",
        "end",
    ]


STEP_WRITERS: dict[str, Callable[[Step], list[str]]] = {"python": _python, "c": _c, "matlab": _matlab}
