"""The approximate method: a slot's gain today, less a learned price for the demand it displaces."""
