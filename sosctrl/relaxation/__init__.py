"""The problem's polynomial stand-in on the unit box."""

from sosctrl.relaxation.choice import relaxation_of, stand_ins
from sosctrl.relaxation.frame import TIME, Box
from sosctrl.relaxation.relaxation import Relaxation

__all__ = ["TIME", "Box", "Relaxation", "relaxation_of", "stand_ins"]
