"""Integrating the user's equations, under an input signal or a feedback law."""
