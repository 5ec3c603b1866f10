"""Problems with many states, a long horizon or a rough value function, under the default options."""

import warnings
from pathlib import Path

import sosctrl
from benchmarks.measure import isolated, table, timed

PROBLEMS = Path(__file__).parents[1] / "tests" / "problems" / "hard"


def hard(name: str) -> sosctrl.Problem:
    """One of the problem files."""
    return sosctrl.load_problem(PROBLEMS / f"{name}.toml")


def outcome(problem: sosctrl.Problem) -> tuple[str, ...]:
    """The status, bound, cost and gap of `counterfactual`, the form of its v, and its seconds."""
    warnings.simplefilter("ignore", sosctrl.SosctrlWarning)
    result, seconds = timed(lambda: sosctrl.counterfactual(problem), 1)
    assert result.cost is not None and result.gap is not None
    form = result.certificate.cases[0].form
    notes = [
        ", stationary" * form.stationary,
        f", {len(form.knots) + 1} pieces" * bool(form.knots),
        ", waits" * form.waits,
    ]
    figures = f"{result.lower_bound:,.6g}", f"{result.cost:,.6g}", f"{result.gap:.2%}"
    return result.status, *figures, f"degree {result.degree}{''.join(notes)}", f"{seconds:.1f}"


def outcomes(problems: dict[str, sosctrl.Problem]) -> str:
    """A table with a line, and a process, for each problem."""
    rows = []
    for name, problem in problems.items():
        found = isolated(outcome, problem)
        assert found is not None, name
        rows.append((name, len(problem.states), *found[0], f"{found[1]:.0f}"))
    return table(["Problem", "States", "Status", "Bound", "Cost", "Gap", "v", "Seconds", "MB"], rows)


def run() -> str:
    """Every file."""
    return outcomes({f"`{path.stem}`": hard(path.stem) for path in sorted(PROBLEMS.glob("*.toml"))})
