"""Polynomial nonnegativity on a set, solved and checked. Knows nothing of control."""
