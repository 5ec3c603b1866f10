"""What is known of the cost of every trajectory, rigorously and without a program or a relaxation."""

from fractions import Fraction

from sosctrl.algebra.enclosures.floor import floor_of
from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Range, ring_of
from sosctrl.algebra.sets import domain_of
from sosctrl.problem.equations import Equations, polynomial_relations
from sosctrl.problem.problem import Problem, kept_per_problem


@kept_per_problem
def equations_of(problem: Problem) -> Equations:
    """The problem's terms, kept for reuse."""
    return Equations(problem)


@kept_per_problem
def _narrowed(problem: Problem) -> dict[int, Range]:
    """The bounds, narrowed by the constraints that bound a single variable."""
    equations = equations_of(problem)
    box = dict(equations.box)
    used, relations = polynomial_relations(equations.constraints, box)
    domain = domain_of(ring_of(len(used)), relations)
    for index, (first, last) in zip(used, domain.box if domain else ()):
        low, high = box[index]
        box[index] = (low + (high - low) * (first + 1) / 2, low + (high - low) * (last + 1) / 2)
    return box


@kept_per_problem
def least_running_cost(problem: Problem) -> Fraction | None:
    """A lower bound on the running cost, if one is known."""
    equations = equations_of(problem)
    return floor_of(equations.running_cost, _narrowed(problem), equations.box)


@kept_per_problem
def cost_floor(problem: Problem) -> Fraction | None:
    """A lower bound on the cost of every trajectory, if one is known."""
    equations = equations_of(problem)
    running = least_running_cost(problem)
    terminal = floor_of(equations.terminal_cost, _narrowed(problem), equations.box)
    if running is None or terminal is None:
        return None
    running *= exact(problem.span)
    return terminal + (running if problem.final_time == "fixed" else min(running, Fraction(0)))


def stops_at_entry(problem: Problem) -> bool:
    """Whether it is proved that stopping on first entry into the target loses nothing."""
    if problem.final_time == "fixed" or equations_of(problem).terminal_cost.variables:
        return False
    least = least_running_cost(problem)
    return least is not None and least >= 0
