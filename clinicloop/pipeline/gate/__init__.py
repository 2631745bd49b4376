"""What stands between a solved policy and its publication."""
