"""Finding V: a first guess, and the V-s iteration that grows its region."""
