"""The designs that are one step larger than a given one."""

from collections.abc import Callable
from dataclasses import replace

from sosctrl.hjb.designs import Design, Designs, speed_of
from sosctrl.hjb.layouts import Layout, TotalDegree
from sosctrl.hjb.program import MAX_DEGREE
from sosctrl.hjb.roles import roles_of

QUICK_WORK = 0.4  # seconds; below this, a smaller program saves no time worth having
GROWTH = 1.7  # the least factor by which a step raises the work
FEWEST_WINDOWS = 3  # that are worth the joints between them
_LONGEST_STEP = 4  # in order or level, for where the work hardly grows
_PARAMETER_ROWS = 1_000  # up to which a higher degree in the parameters is cheap
_STIFF = 100  # crossings of the box per horizon, above which the ends may want short windows
_MAX_LAYERS = 6  # from which they are not doubled again


def steps_from(designs: Designs, design: Design) -> dict[str, Design]:
    """The next design in each direction, where that is within the budget."""
    larger = _larger_layouts(designs, design)
    if designs.may_cut_time and not design.stationary:
        larger["windows"] = replace(design, windows=max(FEWEST_WINDOWS, 2 * design.windows))
        if speed_of(design.scaled) > _STIFF and design.layers < _MAX_LAYERS:
            larger["layers"] = replace(design, layers=max(1, 2 * design.layers))
    finer = design.scaled.finer()
    if finer is not None:
        larger["relaxation"] = replace(design, scaled=finer)
    allowed = {direction: step for direction, step in larger.items() if designs.allows(step)}
    if "states" in allowed:
        adds_terms = len(designs.outline(allowed["states"]).basis) != len(designs.outline(design).basis)
        if not adds_terms:
            del allowed["states"]
    return allowed


def _larger_layouts(designs: Designs, design: Design) -> dict[str, Design]:
    layout = design.layout
    if isinstance(layout, TotalDegree):
        return {"states": higher_degree(designs, design)}
    larger = {"states": _grown(designs, design, lambda extra: replace(layout, level=layout.level + extra))}
    if not design.stationary:
        larger["time"] = _grown(designs, design, lambda extra: replace(layout, order=layout.order + extra))
    if layout.lean and not roles_of(design.scaled).loses_nothing(design.scaled):
        larger["all states"] = replace(design, layout=replace(layout, lean=False))
    return larger


def _grown(designs: Designs, design: Design, raised: Callable[[int], Layout]) -> Design:
    """The design with the first of the raised layouts that is markedly more work, or the last that is allowed."""
    enough = max(GROWTH * designs.work(design), QUICK_WORK)
    step = replace(design, layout=raised(1))
    for extra in range(2, _LONGEST_STEP + 1):
        further = replace(design, layout=raised(extra))
        if designs.work(step) >= enough or not designs.allows(further):
            break
        step = further
    return step


def higher_degree(designs: Designs, design: Design) -> Design:
    """The next total degree. Of two with the same Gram bases, it is the higher."""
    assert isinstance(design.layout, TotalDegree)
    step = _of_degree(designs, design, design.layout.degree + 1)
    further = _of_degree(designs, design, design.layout.degree + 2)
    if not designs.allows(further):
        return step
    same_bases = designs.outline(further).shapes[0].degree == designs.outline(step).shapes[0].degree
    return further if same_bases else step


def _of_degree(designs: Designs, design: Design, degree: int) -> Design:
    """That total degree, with as high a degree in the uncertain parameters as is cheap."""
    if designs.budget.parameter_degree is not None:
        return replace(design, layout=TotalDegree(degree, designs.budget.parameter_degree))
    design = replace(design, layout=TotalDegree(degree, 1))
    if not designs.problem.uncertain or degree > MAX_DEGREE:
        return design
    for parameter_degree in range(2, degree + 1):
        wider = replace(design, layout=TotalDegree(degree, parameter_degree))
        if designs.outline(wider).rows > _PARAMETER_ROWS:
            break
        design = wider
    return design
