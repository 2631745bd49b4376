"""Settings and estimates to a problem, and on to a policy and its figures. It does no I/O."""
