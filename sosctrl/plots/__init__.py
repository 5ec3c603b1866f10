"""Pictures of results. Each function takes and returns its axes, and none calls `show`."""

from importlib import import_module
from typing import Any

# Each module loads on first use, since some bring in the libraries behind their results.
_HOMES = {
    "plot_trajectory": "trajectories",
    "plot_sweep": "trajectories",
    "plot_decrease": "decrease",
    "plot_cohort": "cohorts",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sosctrl.plots' has no attribute {name!r}")
    return getattr(import_module(f"sosctrl.plots.{_HOMES[name]}"), name)
