"""The outlines that are one step larger than a given one."""

from collections.abc import Callable
from dataclasses import replace

from sosctrl.hjb.hierarchy.outlines import Outline, Outlines, speed_of
from sosctrl.hjb.layouts import Layout, TotalDegree
from sosctrl.hjb.program import MAX_DEGREE
from sosctrl.hjb.roles import roles_of

QUICK_WORK = 0.4  # seconds; below this, a smaller program saves no time worth having
GROWTH = 1.7  # the least factor by which a step raises the work
FEWEST_INTERVALS = 3  # that are worth the joints between them
_LONGEST_STEP = 4  # in order or level, for where the work hardly grows
_PARAMETER_ROWS = 1_000  # up to which a higher degree in the parameters is cheap
_STIFF = 100  # crossings of the box per horizon, above which the ends may want short intervals
_MAX_LAYERS = 6  # from which they are not doubled again


def steps_from(outlines: Outlines, outline: Outline) -> dict[str, Outline]:
    """The next outline in each direction, where that is within the budget."""
    larger = _larger_layouts(outlines, outline)
    if outlines.may_cut_time and not outline.stationary:
        larger["intervals"] = replace(outline, intervals=max(FEWEST_INTERVALS, 2 * outline.intervals))
        if speed_of(outline.scaled) > _STIFF and outline.layers < _MAX_LAYERS:
            larger["layers"] = replace(outline, layers=max(1, 2 * outline.layers))
    finer = outline.scaled.finer()
    if finer is not None:
        larger["relaxation"] = replace(outline, scaled=finer)
    allowed = {direction: step for direction, step in larger.items() if outlines.allows(step)}
    if "states" in allowed:
        adds_terms = len(outlines.single_interval(allowed["states"]).basis) != len(
            outlines.single_interval(outline).basis
        )
        if not adds_terms:
            del allowed["states"]
    return allowed


def _larger_layouts(outlines: Outlines, outline: Outline) -> dict[str, Outline]:
    layout = outline.layout
    if isinstance(layout, TotalDegree):
        return {"states": higher_degree(outlines, outline)}
    larger = {"states": _grown(outlines, outline, lambda extra: replace(layout, level=layout.level + extra))}
    if not outline.stationary:
        larger["time"] = _grown(outlines, outline, lambda extra: replace(layout, order=layout.order + extra))
    if layout.lean and not roles_of(outline.scaled).loses_nothing(outline.scaled):
        larger["all states"] = replace(outline, layout=replace(layout, lean=False))
    return larger


def _grown(outlines: Outlines, outline: Outline, raised: Callable[[int], Layout]) -> Outline:
    """The outline with the first of the raised layouts that is markedly more work, or the last that is allowed."""
    enough = max(GROWTH * outlines.work(outline), QUICK_WORK)
    step = replace(outline, layout=raised(1))
    for extra in range(2, _LONGEST_STEP + 1):
        further = replace(outline, layout=raised(extra))
        if outlines.work(step) >= enough or not outlines.allows(further):
            break
        step = further
    return step


def higher_degree(outlines: Outlines, outline: Outline) -> Outline:
    """The next total degree. Of two with the same Gram bases, it is the higher."""
    assert isinstance(outline.layout, TotalDegree)
    step = _of_degree(outlines, outline, outline.layout.degree + 1)
    further = _of_degree(outlines, outline, outline.layout.degree + 2)
    if not outlines.allows(further):
        return step
    same_bases = (
        outlines.single_interval(further).shapes[0].degree == outlines.single_interval(step).shapes[0].degree
    )
    return further if same_bases else step


def _of_degree(outlines: Outlines, outline: Outline, degree: int) -> Outline:
    """That total degree, with as high a degree in the uncertain parameters as is cheap."""
    if outlines.budget.parameter_degree is not None:
        return replace(outline, layout=TotalDegree(degree, outlines.budget.parameter_degree))
    outline = replace(outline, layout=TotalDegree(degree, 1))
    if not outlines.problem.uncertain or degree > MAX_DEGREE:
        return outline
    for parameter_degree in range(2, degree + 1):
        wider = replace(outline, layout=TotalDegree(degree, parameter_degree))
        if outlines.single_interval(wider).rows > _PARAMETER_ROWS:
            break
        outline = wider
    return outline
