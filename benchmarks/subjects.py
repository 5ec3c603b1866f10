"""The starts that the benchmarks share."""

import numpy as np
import pandas as pd

import sosctrl

BERGMAN = sosctrl.load_problem("bergman")
START = {"G": 250, "I": 0}


def subjects(count: int, seed: int = 0) -> pd.DataFrame:
    """Starts drawn uniformly from the problem's initial region."""
    low, high = np.array(list(BERGMAN.initial.values())).T
    values = np.random.default_rng(seed).uniform(low, high, (count, len(low)))
    return pd.DataFrame(values, columns=list(BERGMAN.initial))
