"""The search for a Lyapunov function and its region of attraction."""
