"""What the theorems of `inequalities.py` and `law.py` assume of the problem. Each check is exact.

Every function yields its objections, and none if the premise holds.
"""

from collections.abc import Iterator, Mapping
from fractions import Fraction

import sympy as sp

from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.intervals import interval_of
from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Range
from sosctrl.problem.checks.sanity import shown_empty
from sosctrl.problem.exactness import holds_throughout
from sosctrl.problem.feedback.law import StatedLaw
from sosctrl.problem.floors import equations_of
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.text import excerpt, point_text
from sosctrl.proofs.barriers.premises import names_in
from sosctrl.proofs.regulator.specification import Specification

# Of a variable's size. The residuals, and not this, give the `tolerance` of a claim.
_ROUNDING = Fraction(1, 10**9)
_LAST_DIGITS = Fraction(1, 10**12)  # of a state's size, at rest or at a start


def is_autonomous(task: Specification) -> Iterator[str]:
    """Nothing depends on time, and no constraint is an equality."""
    problem, time = task.bare, task.problem.symbols["t"]
    for name, rate in problem.dynamics.items():
        if rate.has(time):
            yield (
                f"states.{name}.rate uses t, so no set point can be held for ever. "
                "Model what varies as a state that decays, such as a meal in the gut."
            )
    for relation in problem.constraints:
        if relation.has(time):
            yield f"{excerpt(relation)} uses t, and a regulator has no end of time. Remove t from it."
        if relation.rel_op == "==":
            yield (
                f"A regulator cannot keep an equality constraint, and {excerpt(relation)} is one. State the model in "
                "independent states and inputs, such as an angle in place of its sine and cosine."
            )


def is_undisturbed(task: Specification) -> Iterator[str]:
    """Nothing but the inputs acts on the states, and the law reads them without error or delay."""
    if names := [*task.problem.disturbances, *task.problem.sensors]:
        yield f"A regulator of this kind does not cover the disturbances and sensors {', '.join(names)}."


def has_starts(task: Specification) -> Iterator[str]:
    """The starts that a mean is over lie within the bounds and meet the constraints on the states. So some exist."""
    problem = task.problem.nominal()
    states = {*problem.states, *problem.constants}
    relations = [r for r in (*problem.constraints, *problem.initial_set) if names_in(r) <= states]
    boxes = [{x: (value, value) for x, value in point.items()} for point in task.starts.points]
    for box in boxes or [dict(task.region)]:
        inside = all(low <= box[x][0] <= box[x][1] <= high for x, (low, high) in problem.bounds.items())
        if not inside or not all(holds_throughout(problem, relation, box) for relation in relations):
            start = point_text({x: low for x, (low, _) in box.items()}, problem.units, 17)
            yield f"The start {start} is not shown to meet the constraints and the initial set exactly."


def is_kept_at_first(task: Specification) -> Iterator[str]:
    """Every start meets `keep`, with any parameters. Invariance is proved only of those that meet the constraints."""
    problem, equations = task.problem, equations_of(task.problem)
    region = {equations.names.index(x): (exact(low), exact(high)) for x, (low, high) in task.region.items()}
    cutting = [
        r
        for r in (*problem.constraints, *problem.initial_set)
        if names_in(r).isdisjoint({*problem.inputs, *problem.uncertain})
    ]

    def holds(relation: sp.Rel) -> bool:
        broken = equations.comparisons([*cutting, sp.Le(relation.gts, relation.lts, evaluate=False)], "keep")
        return holds_throughout(problem, relation, task.region) or shown_empty(broken, equations.box | region)

    for text, relations in task.relations.items():
        on_states = [relation for relation in relations if names_in(relation).isdisjoint(problem.inputs)]
        if not all(map(holds, on_states)):
            yield (
                f"{text} is not shown to hold all over the region of starts, and no law can keep what fails at first. "
                "Narrow the region, or weaken the relation."
            )


def is_at_rest(task: Specification) -> Iterator[str]:
    """The equilibrium lies within the bounds, and but for rounding it stops every state and holds the set point."""
    problem, near, nearer = task.nominal, {}, {}
    for name, ends in {**problem.bounds, **problem.inputs}.items():
        (low, high), rest = map(exact, ends), task.equilibrium[name]
        if not low <= rest <= high or rest != task.rest(name):
            yield f"Its equilibrium has {name} outside its bounds, or away from the set point."
            return
        slack = _ROUNDING * ((high - low) / 2 + abs(rest))
        near[name] = max(low, rest - slack), min(high, rest + slack)
        # No residual shows that a definition without weight misses its value, so wide bounds must not excuse that.
        slack = _LAST_DIGITS * max(abs(rest), *(abs(exact(end)) for end in task.region.get(name, ends)))
        nearer[name] = max(low, rest - slack), min(high, rest + slack)
    residuals = [(rate, near) for rate in problem.dynamics.values()]
    for residual, box in residuals + [(task.deviation(name), nearer) for name in task.at]:
        ends_near = enclosure(problem, residual, box)
        if ends_near is None or not ends_near[0] <= 0 <= ends_near[1]:
            yield "Its equilibrium does not hold its set point."
            return


ALL = (is_autonomous, is_undisturbed, has_starts, is_kept_at_first, is_at_rest)


def reads_only_its_states(task: Specification, law: StatedLaw) -> Iterator[str]:
    """The law reads no time, no parameter, and no state that is not in `using`."""
    for name in sorted(names_in(*law.exact.values()) - set(task.using)):
        yield f"Its law reads {name}, which it may not."


def enclosure(problem: Problem, expression: sp.Expr, ranges: Mapping[str, Range]) -> Range | None:
    """Bounds on an expression where the named variables are in their `ranges`, and the others in their bounds."""
    equations = equations_of(problem)
    box = equations.box | {equations.names.index(name): ends for name, ends in ranges.items()}
    try:
        return interval_of(equations.reader.term(expression, "The set point"), box)
    except NoValue:
        return None
