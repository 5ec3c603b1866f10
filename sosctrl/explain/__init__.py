"""Counterfactuals: one, under uncertainty, or a cohort."""
