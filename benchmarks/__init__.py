"""Measurements of sosctrl beside its peers. `python -m benchmarks --help` lists them."""
