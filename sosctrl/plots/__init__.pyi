from .cohorts import plot_cohort as plot_cohort
from .decrease import plot_decrease as plot_decrease
from .trajectories import plot_sweep as plot_sweep
from .trajectories import plot_trajectory as plot_trajectory
