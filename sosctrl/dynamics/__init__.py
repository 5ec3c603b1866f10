"""The user's own equations as numbers: simulating, judging and refining a run."""
