"""Safety under disturbances: a proof, or the run that breaks it."""

import itertools
import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from sosctrl.algebra.numbers import round_down
from sosctrl.clock import Clock
from sosctrl.dynamics.loop_model import LoopModel
from sosctrl.errors import SosctrlWarning
from sosctrl.problem import statement
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.text import to_text
from sosctrl.problem.values import Named
from sosctrl.proofs.barriers.invariant_box import InvariantBox
from sosctrl.proofs.barriers.premises import side_of
from sosctrl.proofs.barriers.ranges import UpperBound
from sosctrl.stability.barriers.boxes import invariant_boxes
from sosctrl.stability.barriers.flowpipes import FlowpipeSearch, Found, with_flowpipes
from sosctrl.stability.barriers.question import premises_of, require_claimable, require_degree
from sosctrl.stability.barriers.results.conditions import NO_RUN_COUNTS, TIMED_OUT
from sosctrl.stability.barriers.results.safety_proof import SafetyProof
from sosctrl.stability.barriers.results.witness import Witness
from sosctrl.stability.barriers.sampled_runs import SampledRuns, WorstRun
from sosctrl.stability.barriers.search import BarrierSearch
from sosctrl.stability.barriers.staying import Progress, staying_claim, why_not_invariant

_POINTS = 20_000  # of the bounds, at which an assumption is compared with the claim
_NO_WITNESS = "A search found no run that breaks it."


def prove_safety(
    problem: Problem,
    *,
    keep: Any = (),
    avoid: Any = (),
    law: Any = None,
    forever: bool = False,
    within_bounds: bool = False,
    region: Any = None,
    starts: Any = None,
    degree: int | None = None,
    time_limit: float | Clock = 60.0,
    progress: Progress | None = None,
) -> SafetyProof:
    """Prove that each relation of `keep` always holds, or that those of `avoid` never all do, or find a witness.

    The claim is for every run from the region, under all parameters, disturbances and sensor errors, until the horizon
    or `forever`. It includes staying within the bounds; with `within_bounds` it lasts only as long as a run does so.
    """
    clock, options = Clock.of(time_limit), {"forever": forever, "within_bounds": within_bounds}
    premises, law = premises_of("A claim of safety", problem, law, starts, region, **options)
    keep, avoid = (
        tuple(statement.relation_texts(given, premises.system.scope, name))
        for name, given in (("keep", keep), ("avoid", avoid))
    )
    nothing = SafetyProof(premises, law, keep, avoid)
    for requirement in nothing.requirements:
        require_claimable(premises, requirement.margin, "The relation on")
    require_degree(degree)
    nothing = replace(nothing, warnings=tuple(_implied(nothing)))
    for warning in nothing.warnings:
        warnings.warn(warning, SosctrlWarning, stacklevel=2)
    if law is not None and law.switching:
        return replace(nothing, message=premises.objection())
    proof = clock.last(
        _answers(nothing, SampledRuns(premises), degree, clock, progress or (lambda _: None)), nothing
    )
    if proof.status != "not_proved" or not clock.timed_out:
        return proof
    return replace(proof, timed_out=True, message=f"{proof.message} {TIMED_OUT}".lstrip())


def _answers(
    nothing: SafetyProof, runs: SampledRuns, degree: int | None, clock: Clock, progress: Progress
) -> Iterator[SafetyProof]:
    """Ever better answers. A witness is sought first, since that is quick."""
    progress("searching for a run that breaks it")
    worst = {each.text: run for each in nothing.requirements if (run := runs.worst(-each.margin))}
    if not worst:
        yield replace(nothing, message=NO_RUN_COUNTS)
        return
    nothing = replace(nothing, searched_margins=Named((text, 0.0 - run.value) for text, run in worst.items()))
    for text, run in worst.items():
        if run.value > 0 and not (unsafe := _unsafe(nothing, runs, run, text)).verify():
            yield unsafe
            return
    yield (nothing := replace(nothing, message=_NO_WITNESS))
    if reason := nothing.premises.objection() or runs.escape():
        yield replace(nothing, message=f"No run was found that breaks it within the bounds. {reason}")
        return
    margins = [each.margin for each in nothing.requirements]
    search = FlowpipeSearch.of(runs, margins, [0.0] * len(margins), progress) if degree is None else None
    for answer, found in with_flowpipes(_by_barriers(nothing, runs, degree, clock, progress), search, clock):
        yield (proof := _with_flowpipe(answer or nothing, found) if found else answer or nothing)
        if proof.proved:
            return


def _with_flowpipe(proof: SafetyProof, found: Found) -> SafetyProof:
    """Each margin is the wider of the flowpipe's and that of any barrier."""
    (flowpipe, floors), margins = found, dict(proof.proved_margins)
    for each, floor in zip(proof.requirements, floors):
        if (margin := each.margin_above(floor)) is not None:
            margins[each.text] = max(round_down(margin), margins.get(each.text, -math.inf))
    proof = replace(proof, proved_margins=Named(margins), flowpipe=flowpipe)
    if all(
        each.text in margins and each.is_met_by(Fraction(margins[each.text])) for each in proof.requirements
    ):
        return replace(
            proof, status="proved", message=f"Every such run is safe{staying_claim(proof.premises)}"
        )
    return replace(proof, message=f"{_NO_WITNESS} No proof was found that reaches the margin that it needs.")


def _by_barriers(
    nothing: SafetyProof, runs: SampledRuns, degree: int | None, clock: Clock, progress: Progress
) -> Iterator[SafetyProof]:
    """In each kind of box that is found. A later proof counts only if it narrows no margin of an earlier one."""
    best: SafetyProof | None = None
    for box, share in invariant_boxes(runs, nothing.claimed, degree, clock, progress):
        for proof in proofs_within(nothing, box, runs.decay_rate, degree, share, progress):
            earlier = best.proved_margins.items() if best else ()
            if proof.proved or all(proof.proved_margins.get(text, -math.inf) >= m for text, m in earlier):
                yield (best := proof)
    if best is None:
        yield replace(nothing, message=f"{nothing.message} {why_not_invariant(runs, clock)}")


def proofs_within(
    nothing: SafetyProof,
    box: InvariantBox,
    decay_rate: float,
    degree: int | None,
    clock: Clock,
    progress: Progress,
    **tuning: Any,
) -> Iterator[SafetyProof]:
    """Ever wider proved margins, until each is enough. The smallest program of any that is not comes next."""
    requirements, flow = nothing.requirements, box.flow
    searches = [BarrierSearch(each.goal(flow), decay_rate, degree, **tuning) for each in requirements]
    scales = [UpperBound(flow, each.sides[0], -1) for each in requirements]
    while True:
        margins = [
            -scale.exactly(search.bound)
            if search.goal.bounded is not None
            else Fraction(0)
            if search.is_done
            else None
            for scale, search in zip(scales, searches)
        ]
        unproved = [
            search
            for each, search, margin in zip(requirements, searches, margins)
            if not each.is_met_by(margin)
        ]
        proved = Named((each.text, round_down(m)) for each, m in zip(requirements, margins) if m is not None)
        proof = replace(
            nothing, proved_margins=proved, box=box, barriers=tuple(search.best for search in searches)
        )
        if not unproved:
            yield replace(
                proof,
                status="proved",
                message=f"Every such run is safe{staying_claim(nothing.premises, box.spared)}",
            )
            return
        advice = (
            ""
            if clock.timed_out
            else " A wider margin, a smaller region or narrower signals may be provable."
        )
        yield replace(proof, message=f"{nothing.message} No barrier was found that proves it.{advice}")
        ready = [
            (p.rows, search)
            for search in unproved
            if (p := search.programs.next) and search.programs.fits(clock)
        ]
        if not ready:
            return
        rows, search = min(ready, key=lambda entry: entry[0])
        progress(
            f"margins of {', '.join(f'{m:.4g}' for m in proved.values())} so far: a program of {rows:,} rows"
        )
        search.step(clock)


def _unsafe(nothing: SafetyProof, runs: SampledRuns, run: WorstRun, text: str) -> SafetyProof:
    message = f"A run {'meets' if nothing.avoid else 'breaks'} {text}, in simulation."
    return replace(
        nothing, status="unsafe", message=message, witness=Witness.of_run(runs.model, run.at_steps)
    )


def _implied(claim: SafetyProof) -> Iterator[str]:
    """A warning for each requirement that one assumption alone implies, on a sample of the bounds."""
    if not claim.problem.assumptions:
        return
    model = LoopModel(claim.premises.system)
    low, high = np.nan_to_num(model.low, neginf=-1e3), np.nan_to_num(model.high, posinf=1e3)
    high[0] = claim.problem.span
    z = (low + (high - low) * np.random.default_rng(0).uniform(-0.05, 1.05, (_POINTS, len(low))).clip(0, 1)).T
    for relation, requirement in itertools.product(claim.problem.assumptions, claim.requirements):
        assumed, margin = model.values([side_of(relation), requirement.margin], z)
        if (margin < 0).any() and (assumed >= 0).any() and not ((assumed >= 0) & (margin < 0)).any():
            yield (
                f"The assumption {to_text(relation)} alone implies the claim on {requirement.text} (sampled), "
                "so a proof says nothing of the dynamics."
            )
