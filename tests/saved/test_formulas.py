from pathlib import Path

import sosctrl

SAMPLE = Path(__file__).parents[1] / "samples" / "format-3" / "parameter-formulas.json"


def test_a_saved_start_still_follows_its_parameters():
    proof = sosctrl.load(SAMPLE)
    assert proof.verify() == []
    moved = proof.problem.with_parameters({"V": 4})
    assert (moved.initial["S"], moved.constants["k"]) == ((1, 1), 0.25)
