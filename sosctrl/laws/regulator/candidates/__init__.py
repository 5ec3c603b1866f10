"""Candidate laws as numbers, and their comparison on simulated runs."""
