"""Weekly templates: what a scheduler that can only hold a grid is given in place of a policy.

The reader gives a request the earliest slot that lists its visit type and has a place left. It
counts the bookings that start in a slot, and knows nothing else. So the grid itself must leave
room for long visits, hold time for the day, and keep every rule however it is filled.
"""
