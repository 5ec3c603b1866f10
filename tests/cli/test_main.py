import json
import subprocess
import sys

import pytest

from sosctrl.cli.main import main


def test_counterfactual_saves_plots_and_verifies(tmp_path, capsys):
    saved, picture = tmp_path / "r.json", tmp_path / "r.png"
    assert (
        main(
            [
                "counterfactual",
                "two-sided",
                "--horizon",
                "2",
                "--json",
                "--save",
                str(saved),
                "--plot",
                str(picture),
            ]
        )
        == 0
    )
    assert json.loads(capsys.readouterr().out)["cost"] == pytest.approx(0.5, rel=0.01)
    assert picture.read_bytes().startswith(b"\x89PNG") and main(["verify", str(saved)]) == 0
    assert sorted(tmp_path.iterdir()) == [saved, picture]


def test_unreachable_exits_1_with_strict_json(capsys):
    assert main(["counterfactual", "two-sided", "--horizon", "0.1", "--json"]) == 1
    answer = json.loads(capsys.readouterr().out)
    assert (answer["status"], answer["lower_bound"], answer["cost"]) == ("unreachable", None, None)


def test_a_printed_problem_can_be_solved(tmp_path, capsys):
    main(["problems", "disc"])
    (tmp_path / "mine.toml").write_text(capsys.readouterr().out)
    assert main(["solve", str(tmp_path / "mine.toml"), "--degree", "2", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["lower_bound"] == pytest.approx(16, rel=1e-4)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("counterfactual bergmann", "Did you mean 'bergman'"),
        ("counterfactual bergman --from G=7.2,I=0", "outside its bounds [30, 600] mg/dL"),
        ("counterfactual bergman --from G=nan,I=0", "NaN"),
        ("counterfactual bergman --from G=250", "no value for I"),
        ("counterfactual bergman --from G=250,I=0 --set Gbb=1", "Did you mean 'Gb'"),
        ("counterfactual circle --from c=0.5,s=0.5", "breaks the constraint"),
        ("counterfactual cubic --gap 5", "fraction"),
        ("counterfactual cubic --save no/such/folder.json", "does not exist"),
        ("solve bergman --degree 0", "too low"),
        ("solve bergman --degree 60", "too large"),
        ("solve bergman --degree 100000000", "too large"),
        ("solve cubic --degree 2 --solver smcp", "not installed"),
        ("solve cubic", "--degree"),
    ],
)
def test_bad_input_gets_one_message(line, cause, capsys):
    assert main(line.split()) == 2
    output = capsys.readouterr()
    assert cause in output.err and output.err.count("\n") == 1 and not output.out


def test_help_loads_no_heavy_library():
    program = "import sys; from sosctrl.cli.main import parser; parser(); print({'numpy', 'sympy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"
