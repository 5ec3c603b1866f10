"""The semidefinite program behind Putinar constraints, and the interior-point linear algebra that solves it."""
