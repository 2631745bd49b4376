class TooLargeError(ValueError):
    """The problem is valid, but too large for the method that was asked for."""
