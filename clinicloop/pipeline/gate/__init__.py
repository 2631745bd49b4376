"""The gate: the checks that a night must pass before its policies are published."""
