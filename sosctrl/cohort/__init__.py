"""A counterfactual for each row of a table."""

from sosctrl.cohort.run import counterfactuals
from sosctrl.cohort.summary import summarise_cohort

__all__ = ["counterfactuals", "summarise_cohort"]
