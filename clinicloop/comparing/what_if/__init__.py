"""A calendar as it is, beside the same calendar with other hours, providers or patients."""
