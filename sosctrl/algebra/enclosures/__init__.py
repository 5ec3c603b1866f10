"""Rigorous bounds on the values of terms, and on the errors of their approximations."""
