from .cohorts import plot_cohort as plot_cohort
from .decrease import plot_decrease as plot_decrease
from .regions import plot_region as plot_region
from .regulators import plot_regulator as plot_regulator
from .stability import plot_range as plot_range
from .stability import plot_safety as plot_safety
from .trajectories import plot_sweep as plot_sweep
from .trajectories import plot_trajectory as plot_trajectory
