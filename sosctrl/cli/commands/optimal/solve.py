"""`sosctrl solve`."""

from argparse import Namespace

from sosctrl.cli.inputs import assignments, problem_of
from sosctrl.cli.output import deliver
from sosctrl.hjb.posing import solve
from sosctrl.plots.trajectories import plot_trajectory


def run(arguments: Namespace) -> int:
    problem = problem_of(arguments)
    solution = solve(
        problem.nominal() if arguments.uncertainty == "nominal" else problem,
        assignments(arguments.start, "--from", ranges=True),
        degree=arguments.degree,
        stationary=arguments.stationary,
        plain=arguments.plain,
        best_case=arguments.uncertainty == "optimistic",
        solver=arguments.solver,
    )
    runs = solution.closed_loop
    deliver(arguments, solution, (lambda: plot_trajectory(runs.trajectory())) if runs else None)
    return 0 if solution.status == "bounded" else 1
