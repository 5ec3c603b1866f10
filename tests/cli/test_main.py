import csv
import json
import subprocess
import sys

import pytest

from sosctrl.cli.main import main


def test_counterfactual_saves_plots_and_verifies(tmp_path, capsys):
    saved, picture = tmp_path / "r.json", tmp_path / "r.png"
    line = ["counterfactual", "two-sided", "--horizon", "2", "--json"]
    assert main([*line, "--save", str(saved), "--plot", str(picture)]) == 0
    assert json.loads(capsys.readouterr().out)["cost"] == pytest.approx(0.5, rel=0.01)
    assert picture.read_bytes().startswith(b"\x89PNG") and main(["verify", str(saved)]) == 0
    assert sorted(tmp_path.iterdir()) == [saved, picture]


def test_a_closed_pipe_does_not_lose_the_saved_file(tmp_path):
    line = [sys.executable, "-m", "sosctrl", "solve", "disc", "--degree", "2", "--save", "s.json"]
    with subprocess.Popen(line, cwd=tmp_path, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert process.returncode == 141 and main(["verify", str(tmp_path / "s.json")]) == 0


def test_unreachable_exits_1_with_strict_json(capsys):
    assert main(["counterfactual", "two-sided", "--horizon", "0.1", "--json"]) == 1
    answer = json.loads(capsys.readouterr().out)
    assert (answer["status"], answer["lower_bound"], answer["cost"]) == ("unreachable", None, None)


def test_a_printed_problem_can_be_solved(tmp_path, capsys):
    main(["problems", "disc"])
    (tmp_path / "mine.toml").write_text(capsys.readouterr().out)
    assert main(["solve", str(tmp_path / "mine.toml"), "--degree", "2", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["lower_bound"] == pytest.approx(16, rel=1e-4)


def test_a_law_is_designed_checked_proved_and_exported(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def answer(line):
        assert main(line.split()) == 0
        return capsys.readouterr().out

    law = json.loads(answer("law cubic --region x=0.2:1 --law-degree 1 --samples 50 --json --save law.json"))
    assert law["report"]["reached"] == 50 and "x" in law["feedback"]["u"]
    assert json.loads(answer("check law.json --samples 20 --json --plot check.png"))["reached"] == 22
    assert "double law(double x)" in answer("export law.json --to c")
    assert json.loads(answer("prove two-sided --law u=1.5 --json --save proof.json"))["proved"]
    assert "holds" in answer("verify proof.json") and "holds" in answer("verify law.json")


def test_a_cohort_keeps_its_text_and_its_input(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = "id;cm\r\n007;-50,0\r\n=1+1;NA\r\n"
    (tmp_path / "in.csv").write_bytes(text.encode("utf-16"))
    line = ["cohort", "two-sided", "in.csv", "--map", "x=cm/100", "--out"]
    assert main([*line, "in.csv"]) == 2 and "overwrite" in capsys.readouterr().err
    assert main([*line, "out.csv", "--plot", "pairs.png"]) == 0
    first, second = csv.DictReader((tmp_path / "out.csv").read_text(encoding="utf-8").splitlines())
    assert (first["id"], first["status"], second["id"], second["status"]) == (
        "007",
        "optimal",
        "'=1+1",
        "invalid",
    )
    assert float(first["cost"]) == pytest.approx(0.25, rel=0.01) and "cm" in second["message"]
    assert sorted(each.name for each in tmp_path.iterdir()) == ["in.csv", "out.csv", "pairs.png"]


def test_another_solver_finds_the_optimum_of_an_sdpa_file(tmp_path):
    import qics

    path = tmp_path / "disc.dat-s"
    assert main(["sdpa", "disc", "--degree", "2", "--out", str(path)]) == 0
    factor = float(path.read_text().splitlines()[1].split()[3])
    minimum = qics.Solver(qics.io.read_sdpa(str(path)), verbose=0).solve()["p_obj"]
    assert -minimum * factor == pytest.approx(16, rel=1e-4)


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
