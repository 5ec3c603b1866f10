"""Regions of attraction, stability and instability of an equilibrium."""
