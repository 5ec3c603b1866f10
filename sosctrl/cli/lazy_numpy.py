"""Parts of NumPy that load only if they are used. SciPy merely copies their names, at a cost of 60 modules."""

import importlib.util
import sys

import numpy as np


def put_off(*names: str) -> None:
    """Call it before SciPy loads."""
    for name in names:
        if name not in sys.modules and (spec := importlib.util.find_spec(name)) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(np, name.removeprefix("numpy."), module)
