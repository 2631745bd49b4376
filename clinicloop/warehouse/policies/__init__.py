"""What the nights store: estimates, candidate policies, published versions and results."""
