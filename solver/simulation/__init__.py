"""Simulated days: requests are drawn, a booker gives them slots, and the day is played.

Slots are counted from 0 in this package and in `solver.approximate`.
"""
