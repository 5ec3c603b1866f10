"""Lower bounds on the least cost, from subsolutions of the Hamilton-Jacobi-Bellman equation."""
