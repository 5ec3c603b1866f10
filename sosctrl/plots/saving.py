"""Writing a plot to a file."""

from pathlib import Path
from typing import Any

import numpy as np

from sosctrl.errors import InvalidInput
from sosctrl.files import PathLike, replacing, require_writable

_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def require_picture(path: PathLike) -> None:
    """Refuse a path that a plot cannot be saved to."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise InvalidInput(f"Cannot draw to {path}. End the name with one of {', '.join(_FORMATS)}.")
    require_writable(path)


def without_screen() -> None:
    """Draw to files only, whatever display there is."""
    import matplotlib

    matplotlib.use("Agg")


def save_figure(axes: Any, path: PathLike) -> None:
    """Write the figure that holds the axes, atomically, and close it."""
    import matplotlib.pyplot as plt

    figure = np.ravel(axes)[0].figure
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=120, format=Path(path).suffix[1:].lower())
    plt.close(figure)
