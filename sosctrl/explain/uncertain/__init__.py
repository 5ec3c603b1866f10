"""Counterfactuals when parameters are known only to lie in a box."""
