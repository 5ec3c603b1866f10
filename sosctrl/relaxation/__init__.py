"""The problem's polynomial relaxation on the unit box."""

from sosctrl.relaxation.relaxation import Relaxation
from sosctrl.relaxation.variables import TIME, Box

__all__ = ["TIME", "Box", "Relaxation"]
