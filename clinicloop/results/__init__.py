"""Did it help? How far the advice was followed, and what changed since going live."""
