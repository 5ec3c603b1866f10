"""What was released stays. Additions are free."""

from pathlib import Path

import released_interface

import sosctrl

RELEASED = {
    fact
    for path in (Path(__file__).parent / "samples").glob("interface-*.txt")
    for fact in path.read_text(encoding="utf-8").splitlines()
}


def test_every_released_name_argument_flag_and_key_is_still_there():
    assert len(RELEASED) > 500
    assert sorted(RELEASED - released_interface.facts()) == []


def test_a_removal_is_noticed_and_an_addition_is_not(monkeypatch):
    before = RELEASED & set(released_interface.python_facts())
    monkeypatch.setattr(sosctrl.Problem, "novelty", lambda self: None, raising=False)
    assert before <= set(released_interface.python_facts())
    monkeypatch.delattr(sosctrl.Problem, "nominal")
    assert "sosctrl.Problem.nominal" in before - set(released_interface.python_facts())
