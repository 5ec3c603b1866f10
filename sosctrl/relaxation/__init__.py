"""The problem's exact polynomial stand-in on the unit box."""

from sosctrl.relaxation.relaxation import TIME, Box, Relaxation, relaxation_of, stand_ins

__all__ = ["TIME", "Box", "Relaxation", "relaxation_of", "stand_ins"]
