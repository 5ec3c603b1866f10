"""`sosctrl simulate`."""

from argparse import Namespace

from sosctrl.cli.inputs import assignments, problem_and_law
from sosctrl.cli.output import deliver
from sosctrl.dynamics.simulation.single_run import Simulation, simulate
from sosctrl.plots.trajectories import plot_trajectory


def run(arguments: Namespace) -> int:
    problem, law = problem_and_law(arguments)
    start = assignments(arguments.start, "--from")
    result = simulate(
        problem, start, law=law, points=arguments.points, scenario=arguments.scenario, seed=arguments.seed
    )
    deliver(arguments, result, lambda: plot_trajectory(result), text=lambda: _columns(result))
    if arguments.out:
        from sosctrl.tables import write_table

        write_table(result.table(), arguments.out)
    return 0


def _columns(result: Simulation) -> str:
    series = {"t": result.time, **result.states, **result.inputs, **result.disturbances, **result.memory}
    columns = [[name, *(f"{value + 0.0:.7g}" for value in values)] for name, values in series.items()]
    widths = [max(map(len, column)) for column in columns]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in zip(*columns))
