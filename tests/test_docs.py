import re
import shlex
import shutil
import tomllib
from functools import cached_property
from pathlib import Path
from types import FunctionType

import pytest

import sosctrl
from sosctrl.cli.arguments import parser
from sosctrl.cli.main import main
from sosctrl.problem.loading import from_table, problem_text

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})


@pytest.mark.parametrize(
    "page", [page for page in PAGES[1:] if blocks(page, "sh")], ids=lambda page: page.name
)
def test_command_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    for line in "".join(blocks(page, "sh")).splitlines():
        assert main(shlex.split(line)[1:]) == 0, line


def test_the_example_problem_is_solved():
    text = blocks(ROOT / "docs" / "problems.md", "toml")[0]
    assert sosctrl.counterfactual(from_table(tomllib.loads(text))).status == "optimal"


def test_the_examples_of_sensors_and_a_law_file_run(tmp_path):
    _, problem, law = blocks(ROOT / "docs" / "problems.md", "toml")
    run = sosctrl.simulate(from_table(tomllib.loads(problem)), {"x": 1}, law="-3*y", seed=1)
    assert abs(run.states["x"][-1]) < 0.2
    (tmp_path / "mine.toml").write_text(law)
    assert list(sosctrl.load_law(sosctrl.load_problem("mvp-sensor"), tmp_path / "mine.toml").memory) == [
        "onboard",
        "slow",
    ]


def test_the_page_on_a_model_of_ones_own_runs(tmp_path, monkeypatch):
    """Its searches are slow, so they are only parsed, and the untuned form takes the place of the saved law."""
    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs" / "own-model.md"
    files = zip(
        ("chemostat.toml", "form.toml", "feed.csv"), blocks(page, "toml") + blocks(page, "csv"), strict=True
    )
    for name, text in files:
        Path(name).write_text(text, encoding="utf-8")
    commands = re.findall(r"^(?:\$| {3}) sosctrl (.+)", page.read_text(encoding="utf-8"), re.M)
    assert {parser().parse_args(shlex.split(each)).command for each in commands} >= {"regulate", "export"}

    problem, start = sosctrl.load_problem("chemostat.toml"), {"S": 1, "X": 4.5}
    assert sosctrl.simulate(problem, start, law=0.222).states["S"][-1] == pytest.approx(1, abs=0.01)
    assert sosctrl.simulate(problem, start, law=0.3).states["X"][-1] < 0.1
    assert max(sosctrl.simulate(problem, start, law="form.toml", scenario="feed.csv").states["S"]) < 2


def test_the_readme_leads_to_every_page_and_tutorial():
    readme = PAGES[0].read_text(encoding="utf-8")
    for path in (*PAGES[1:], *(ROOT / "notebooks").glob("*.ipynb")):
        assert f"({path.relative_to(ROOT).as_posix()})" in readme


def test_every_command_has_a_row():
    page = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `(\w+) ", page, re.M)) == set(parser()._subparsers._group_actions[0].choices)


def test_every_built_in_problem_has_a_row_and_a_title_of_its_own():
    page, names = (ROOT / "docs" / "problems.md").read_text(encoding="utf-8"), sosctrl.builtin_problems()
    assert set(re.findall(r"^\| `(.+?)` \|", page.partition("## Built-in problems")[2], re.M)) == set(names)
    assert len({tomllib.loads(problem_text(name))["name"] for name in names}) == len(names)


@pytest.mark.parametrize("block", blocks(ROOT / "README.md", "console"), ids=lambda block: block.split()[2])
def test_the_readme_shows_real_output(block, capsys):
    command, shown = block.split("\n", 1)
    assert main([*shlex.split(command)[2:], "--time-limit", "600"]) == 0

    def numbers(text):
        return [float(each.replace(",", "")) for each in re.findall(r"\d[\d,]*\.?\d*(?![\d.]*%)", text)]

    assert numbers(capsys.readouterr().out) == pytest.approx(numbers(shown), rel=2e-3)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for link, anchor in re.findall(r'(?:\]\(|src=")([\w./-]*)(?:#([\w-]+))?[)"]', text):
        target = page.parent / link if link else page
        assert target.exists(), link
        if anchor:
            titles = re.findall(r"^#+ (.+)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


def test_public_names_are_documented():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for module in (sosctrl, sosctrl.plots):
        for name in module.__all__:
            assert getattr(module, name).__doc__ and f"`{name}`" in page, name
    for kind in (each for name in sosctrl.__all__ if isinstance(each := getattr(sosctrl, name), type)):
        for name, member in vars(kind).items():
            if not name.startswith("_") and isinstance(member, FunctionType | property | cached_property):
                assert member.__doc__, f"{kind.__name__}.{name}"


def test_each_commands_example_parses():
    for name, command in parser()._subparsers._group_actions[0].choices.items():
        example = command.epilog.split("sosctrl ")[1].split(" > ")[0]
        assert parser().parse_args(shlex.split(example)).command == name


def test_the_architecture_page_names_real_files_and_functions():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    for name in re.findall(r"`([\w/]+\.py)`", page):
        assert (ROOT / "sosctrl" / name).exists() or (ROOT / name).exists(), name
    rows = re.findall(r"^\|[^|]+\| (`[^|]+) \| (`[\w/]+\.py`[^|]*) \|$", page, re.M)
    assert len(rows) > 10
    for functions, files in rows:
        source = "".join(
            (ROOT / "sosctrl" / name).read_text("utf-8") for name in re.findall("`(.+?)`", files)
        )
        for function in re.findall(r"(\w+)`", functions):
            assert f"def {function}(" in source, function
