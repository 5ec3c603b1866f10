"""Models from other tools as problems: SBML files and python-control systems."""
