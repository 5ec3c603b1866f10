"""Each number of each kind of saved file is changed in turn. `verify` refuses it, or says that it took it on trust."""

import json
from pathlib import Path

import pytest

import sosctrl

ROOT = Path(__file__).parents[2]
SAMPLES = sorted((ROOT / "tests" / "samples").glob("format-*/*.json"))
DOCUMENTED = (ROOT / "docs" / "evidence.md").read_text(encoding="utf-8")
# A change to these poses another question or offers other evidence, and the claims are checked against that.
QUESTION_AND_EVIDENCE = ("format", "problem", "certificate", "flowpipe")
# These files' certificates prove the changed claim as well: higher glucose is out of reach too, and so on.
STILL_TRUE = {
    "format-1/unreachable": ("factual",),
    "format-1/arrival": ("starts",),
    "format-2/range": ("upper",),
    "format-3/disturbed-range": ("lower", "upper", "after", "starts"),  # with less left to spend
    "format-3/memory-range": ("lower", "upper", "after"),
    "format-3/vector-barrier": ("upper", "after"),
    "format-3/flowpipe": ("upper", "after"),
    "format-3/witness": ("starts",),  # a wider region holds its start too
    "format-3/parameter-formulas": ("upper",),
    "format-3/sampled-safety": ("after",),
    "format-2/lyapunov": ("inner_level",),
    "format-2/enclosed-lyapunov": ("inner_level", "level"),  # its region is already all of the bounds
    "format-3/lyapunov-disturbed": ("inner_level",),
    "format-3/lyapunov-flat": ("inner_level", "level"),
    "format-3/lyapunov-lasalle": ("inner_level",),
    "format-3/lyapunov-moving": ("inner_level", "level"),
    "format-3/lyapunov-roots": ("inner_level",),
    "format-3/lyapunov-shells": ("inner_level", "level"),
    "format-3/lyapunov-stable": ("lyapunov",),  # a smaller circle
}
FORMULAS = ("value_function", "feedback", "lyapunov")


def numbers(data, path=()):
    """The path to each number; of a list, only to those in its middle and last entries."""
    if isinstance(data, dict):
        for key, item in data.items():
            yield from numbers(item, (*path, key))
    elif isinstance(data, list):
        for index in sorted({(len(data) - 1) // 2, len(data) - 1} if data else ()):
            yield from numbers(data[index], (*path, index))
    elif type(data) in (int, float) or (isinstance(data, str) and path[0] in FORMULAS):
        yield path


def changed(data, path):
    if not path:
        if isinstance(data, str):
            return f"1.37*({data}) + 0.11"
        return data + 1 if isinstance(data, int) else 1.37 * data + 0.11
    copy = type(data)(data)
    copy[path[0]] = changed(data[path[0]], path[1:])
    return copy


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_changed_number_is_refused_or_on_the_documented_list(sample, tmp_path):
    data, verdict, accepted = json.loads(sample.read_text(encoding="utf-8")), sosctrl.verify(sample), []
    assert verdict, verdict
    for key in verdict.on_trust:
        assert key in repr(verdict) and (
            " " in key or f"`{key.split('.')[-1]}`" in DOCUMENTED or f"`{key}`" in DOCUMENTED
        )
    exempt = (*QUESTION_AND_EVIDENCE, *STILL_TRUE.get(f"{sample.parent.name}/{sample.stem}", ()))
    paths = [path for path in numbers(data) if path[0] not in exempt]
    for path in paths:
        dotted = ".".join(part for part in path if isinstance(part, str))
        if any(f"{dotted}.".startswith(f"{key}.") for key in verdict.on_trust):
            continue
        (tmp_path / "changed.json").write_text(json.dumps(changed(data, path)))
        if sosctrl.verify(tmp_path / "changed.json"):
            accepted.append(path)
    assert paths and not accepted
