"""Feedback laws, simulation, refinement, decrease checks and code export."""
