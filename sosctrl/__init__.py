"""Optimal control and control-driven counterfactuals by sum-of-squares programming."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from sosctrl import plots as plots
    from sosctrl.control.arrival import ArrivalProof as ArrivalProof
    from sosctrl.control.arrival import prove_arrival as prove_arrival
    from sosctrl.control.decrease import DecreaseReport as DecreaseReport
    from sosctrl.control.decrease import check_decrease as check_decrease
    from sosctrl.control.designed import Law as Law
    from sosctrl.control.export import export_law as export_law
    from sosctrl.control.law import FeedbackLaw as FeedbackLaw
    from sosctrl.control.synthesis import synthesize as synthesize
    from sosctrl.control.trajectory import Trajectory as Trajectory
    from sosctrl.errors import InvalidInput as InvalidInput
    from sosctrl.errors import SosctrlWarning as SosctrlWarning
    from sosctrl.explain.cohort import counterfactuals as counterfactuals
    from sosctrl.explain.cohort import summarise_cohort as summarise_cohort
    from sosctrl.explain.hierarchy import Sweep as Sweep
    from sosctrl.explain.hierarchy import sweep as sweep
    from sosctrl.explain.result import Counterfactual as Counterfactual
    from sosctrl.explain.saved import Verdict as Verdict
    from sosctrl.explain.saved import load as load
    from sosctrl.explain.saved import verify as verify
    from sosctrl.explain.single import counterfactual as counterfactual
    from sosctrl.explain.solution import Solution as Solution
    from sosctrl.explain.solving import export_sdpa as export_sdpa
    from sosctrl.explain.solving import solve as solve
    from sosctrl.explain.tables import read_table as read_table
    from sosctrl.explain.tables import write_table as write_table
    from sosctrl.hjb.certificate import Certificate as Certificate
    from sosctrl.problem.loading import builtin_problems as builtin_problems
    from sosctrl.problem.loading import load_problem as load_problem
    from sosctrl.problem.model import Problem as Problem
    from sosctrl.problem.values import Parameter as Parameter

# Each module loads on first use, so that importing the package costs nothing.
_PUBLIC = {
    "errors": "InvalidInput SosctrlWarning",
    "problem.model": "Problem",
    "problem.values": "Parameter",
    "problem.loading": "builtin_problems load_problem",
    "hjb.certificate": "Certificate",
    "control.trajectory": "Trajectory",
    "control.law": "FeedbackLaw",
    "control.designed": "Law",
    "control.synthesis": "synthesize",
    "control.decrease": "DecreaseReport check_decrease",
    "control.arrival": "ArrivalProof prove_arrival",
    "control.export": "export_law",
    "explain.solution": "Solution",
    "explain.solving": "export_sdpa solve",
    "explain.hierarchy": "Sweep sweep",
    "explain.result": "Counterfactual",
    "explain.single": "counterfactual",
    "explain.saved": "Verdict load verify",
    "explain.cohort": "counterfactuals summarise_cohort",
    "explain.tables": "read_table write_table",
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names.split()}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("sosctrl.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'sosctrl' has no attribute {name!r}")
    return getattr(import_module(f"sosctrl.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "plots"]
