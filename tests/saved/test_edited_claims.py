"""The boxes, sets and formulas of each kind of saved file are edited. `verify` refuses what simulation contradicts."""

import json
import random
import re
from pathlib import Path

import pytest
from simulated_claims import is_contradicted

import sosctrl

SAMPLES = Path(__file__).parents[1] / "samples"
NAMES = [
    *("format-1/law", "format-1/solution", "format-1/arrival"),
    *("format-2/counterfactual", "format-2/robust", "format-2/equality-arrival"),
    *("format-2/lyapunov", "format-2/enclosed-lyapunov", "format-2/regulator", "format-2/range"),
    *("format-3/disturbed-range", "format-3/memory-range", "format-3/sampled-safety", "format-3/witness"),
    "format-3/flowpipe",
]
LEAST_EDITS, MOST_EDITS, CONTRADICTED = 20, 120, 5  # of each file

# Patterns of the dotted path to a place in a file.
BOXES = r".*\.bounds|starts\.region\.\w+|certificate\.(.*\.)?window\.\w+|ranges\.\w+"
FORMULAS = r"problem\.(.*\.rate|.*\.reads|running_cost)|memory\.\w+\.\w+|feedback\.\w+|expression|lyapunov"
SETS = r"problem\.(target|constraints|initial_set|assumptions)|keep"
NUMBERS = (
    r"problem\.sensors\.\w+\.(error|period)|starts\.points\.0\.\w+|factual\.\w+|lower|upper|level|by|horizon"
)


def places(entry, path=()):
    dotted = ".".join(map(str, path))
    for pattern, edit in ((BOXES, box), (FORMULAS, formula), (SETS, relations), (NUMBERS, number)):
        if re.fullmatch(pattern, dotted) and entry is not None:
            yield path, edit
            return
    if isinstance(entry, dict) or dotted == "starts.points":
        for key, item in entry.items() if isinstance(entry, dict) else enumerate(entry):
            yield from places(item, (*path, key))


def number(given, _, draw):
    return round(given * draw.choice((0.3, 0.7, 1.5, 4)) + (0.5 if given == 0 else 0), 6)


def box(ends, _, draw):
    """Narrower, wider or moved."""
    low, high = ends
    left, right = draw.choice(((0.1, 0.9), (0.45, 0.55), (0.6, 1), (0, 0.4), (-1, 2), (0, 3), (0.5, 1.5)))
    return [round(low + share * (high - low), 6) for share in (left, right)]


def formula(text, states, draw):
    x, size = draw.choice(states), draw.choice((-1, -0.3, 0.3, 1))
    shapes = ("{0} + {2}", "{0} + {2}*{1}", "{0} + {2}*{1}^2", "{2}*({0})", "2*({0})", "{0} + {2}*abs({1})")
    return draw.choice(shapes).format(text, x, size)


def relations(texts, states, draw):
    """One is dropped, moved or turned round, or one is added that may leave nothing."""
    added = f"{draw.choice(states)} {draw.choice(('<=', '>='))} {draw.choice((-0.6, -0.1, 0.3, 0.9))}"
    if not texts:
        return [added]
    first, *rest = texts
    turned = first.replace("<=", ">=") if "<=" in first else first.replace(">=", "<=")
    return draw.choice(
        (rest, [*texts, added], [turned, *rest], *([f"{first} + {c}", *rest] for c in (-3.5, -0.4, 3)))
    )


def edited(data, chosen, draw):
    """What merely repeats an edited part is changed with it, so that no edit is refused only for that."""
    data = json.loads(json.dumps(data))
    problem = data["problem"]
    for (*parents, key), edit in chosen:
        entry = data
        for parent in parents:
            entry = entry[parent]
        entry[key] = edit(entry[key], list(problem["states"]), draw)
    problem["horizon"] = data.get("horizon") or problem["horizon"]
    if "limits" in data:
        data["limits"] = {u: entry["bounds"] for u, entry in problem["inputs"].items()}
    if data["kind"] in ("range", "safety", "arrival"):
        for entry in problem["states"].values():
            entry.pop("initial", None)
        data |= {key: empty for key, empty in (("attained", None), ("proved_margins", {})) if key in data}
    return data


def is_accepted(data, path):
    path.write_text(json.dumps(data))
    try:
        return sosctrl.verify(path).holds
    except sosctrl.InvalidInput:  # the edited problem itself is refused
        return False


@pytest.mark.parametrize("name", NAMES)
def test_an_edit_that_simulation_contradicts_is_refused(name, tmp_path):
    data, draw = json.loads((SAMPLES / f"{name}.json").read_text(encoding="utf-8")), random.Random(name)
    if data["kind"] in ("range", "safety", "arrival"):
        data["problem"] = {"initial_set": [], "assumptions": []} | data["problem"]
    copy, found, contradicted = tmp_path / "edited.json", list(places(data)), 0
    assert is_accepted(same := edited(data, [], draw), copy) and not is_contradicted(same)
    for index in range(MOST_EDITS):
        # Each place alone, and then pairs: one edit might empty a set, and so hide the other.
        chosen = [found[index]] if index < len(found) else draw.sample(found, 2)
        if is_contradicted(changed := edited(data, chosen, draw)):
            contradicted += 1
            assert not is_accepted(changed, copy), [path for path, _ in chosen]
        if contradicted >= CONTRADICTED and index + 1 >= max(LEAST_EDITS, len(found)):
            break
    assert contradicted >= CONTRADICTED


def test_each_kind_of_saved_file_is_edited():
    def kinds(paths):
        return {json.loads(path.read_text(encoding="utf-8"))["kind"] for path in paths}

    assert kinds(SAMPLES / f"{name}.json" for name in NAMES) == kinds(SAMPLES.glob("format-*/*.json"))
