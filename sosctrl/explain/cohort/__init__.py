"""A counterfactual for each row of a table."""

from sosctrl.explain.cohort.run import counterfactuals
from sosctrl.explain.cohort.summary import summarise_cohort

__all__ = ["counterfactuals", "summarise_cohort"]
