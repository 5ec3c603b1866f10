# The public names. `__init__.py` loads each on first use, so that importing the package costs nothing.

from . import plots as plots
from .cohort import counterfactuals as counterfactuals
from .cohort import summarise_cohort as summarise_cohort
from .dynamics.simulation.feedback_law import FeedbackLaw as FeedbackLaw
from .dynamics.simulation.feedback_law import load_law as load_law
from .dynamics.simulation.single_run import Simulation as Simulation
from .dynamics.simulation.single_run import simulate as simulate
from .dynamics.trajectory import Trajectory as Trajectory
from .errors import InvalidInput as InvalidInput
from .errors import SosctrlWarning as SosctrlWarning
from .explain.classifiers import classifier_target as classifier_target
from .explain.counterfactual import Counterfactual as Counterfactual
from .explain.single import counterfactual as counterfactual
from .hjb.certificate import Certificate as Certificate
from .hjb.posing import export_sdpa as export_sdpa
from .hjb.posing import solve as solve
from .hjb.solution import Solution as Solution
from .hjb.sweep import Sweep as Sweep
from .hjb.sweep import sweep as sweep
from .importing.sbml import from_sbml as from_sbml
from .importing.state_space import from_control as from_control
from .laws.export import export_law as export_law
from .laws.reach_law import Law as Law
from .laws.regulator.design import regulate as regulate
from .laws.regulator.result import Regulator as Regulator
from .laws.synthesis import synthesize as synthesize
from .problem.loading import builtin_problems as builtin_problems
from .problem.loading import load_problem as load_problem
from .problem.problem import Problem as Problem
from .problem.values import Parameter as Parameter
from .saved.opening import Verdict as Verdict
from .saved.opening import load as load
from .saved.opening import verify as verify
from .stability.attraction.find import find_lyapunov as find_lyapunov
from .stability.attraction.result import LyapunovProof as LyapunovProof
from .stability.barriers.arrival import ArrivalProof as ArrivalProof
from .stability.barriers.arrival import prove_arrival as prove_arrival
from .stability.barriers.range_proof import RangeProof as RangeProof
from .stability.barriers.ranges import prove_range as prove_range
from .stability.decrease import DecreaseReport as DecreaseReport
from .stability.decrease import check_decrease as check_decrease
from .tables import read_table as read_table
from .tables import write_table as write_table

__version__: str
