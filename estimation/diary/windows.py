"""The days that a complaint's patients want, counted from the day on which they ask.

A request's window is its record's, else the one in the settings, else a guess from its lead time.
"""

import numpy as np

from estimation.arrays import Flags, Floats, tally
from estimation.defaults import ComplaintDefaults, Defaults
from estimation.diary.guessed_windows import guess_windows
from estimation.history import History
from estimation.results import Window
from estimation.survival import rounded_shares

_MOST_WINDOWS = 16
_ENOUGH_RECORDED = 30


def estimate_windows(
    history: History, weights: Floats, defaults: Defaults
) -> tuple[list[list[Window]], Flags]:
    """Return each complaint's windows, and whether most of them are guesses."""
    requests = history.requests
    guessed = guess_windows(requests, defaults.within_days)
    recorded = np.column_stack([requests.wanted_from, requests.wanted_until])
    has_record = ~np.isnan(requests.wanted_from) | ~np.isnan(requests.wanted_until)
    asked = requests.day - requests.lead
    windows, assumed = [], []
    for code, name in enumerate(history.complaints):
        own = requests.complaint == code
        rows = own if own.any() else np.ones_like(own)
        # Once the records give windows, or leads, the older ones without them only blur the mix.
        for known in (has_record, requests.lead > 0):
            if (known := known & rows & ~requests.walk_in).sum() >= _ENOUGH_RECORDED:
                rows = rows & (np.fmin(asked, requests.day) >= asked[known].min())
                break
        stated = defaults.complaints.get(name, ComplaintDefaults())
        usual = np.array([stated.not_before_days, stated.within_days], dtype=float)
        if not rows.any():
            ends = _overruled(np.array([[1.0, defaults.within_days]]), usual)
            windows.append(_summarised(ends, np.ones(1), 0.0))
            assumed.append(bool(np.isnan(usual).all()))
            continue
        booked = rows & ~requests.walk_in
        ends = _overruled(guessed[booked], usual)
        if own.any() or np.isnan(usual).all():
            ends = _overruled(ends, recorded[booked])
        weight = weights[booked] + 1e-12
        windows.append(_summarised(ends, weight, (weights + 1e-12)[rows & ~booked].sum()))
        assumed.append(np.isnan(usual).all() and 2 * weight @ ~has_record[booked] > weight.sum())
    return windows, np.array(assumed)


def _overruled(ends: Floats, given: Floats) -> Floats:
    """Put what is `given` in place of (first, last), moving an end that is not given to suit."""
    first, last = np.broadcast_to(given, ends.shape).T
    first = np.where(np.isnan(first), np.fmin(ends[:, 0], last), first)
    as_wide = np.maximum(ends[:, 1], first + ends[:, 1] - ends[:, 0])
    return np.column_stack([first, np.maximum(np.where(np.isnan(last), as_wide, last), first)])


def _summarised(ends: Floats, weights: Floats, walk_ins: float) -> list[Window]:
    """Split the requests into a few groups of like windows, and give each its mean one."""
    pairs, pair = np.unique(ends @ [1, 1j], return_inverse=True)
    ends, weights = np.column_stack([pairs.real, pairs.imag]), tally((pair,), pairs.shape, weights)
    # A day matters more in a near window than in a far one.
    places = np.log1p(ends)

    def split(rows: Flags) -> tuple[float, Flags, Flags]:
        offsets = places - weights[rows] @ places[rows] / weights[rows].sum()
        spread = weights[rows] @ offsets[rows] ** 2 * (np.ptp(places[rows], axis=0) > 0)
        later = offsets[:, spread.argmax()] > 0
        halves = rows & later, rows & ~later
        return spread.max() * all(half.any() for half in halves), *halves

    groups = [split(rows) for rows in (ends[:, 0] == 0, ends[:, 0] > 0) if rows.any()]
    while 0 < len(groups) < _MOST_WINDOWS - 1 and max(group[0] for group in groups) > 0:
        _, *halves = groups.pop(int(np.argmax([group[0] for group in groups])))
        groups += map(split, halves)

    found = {(0, 0, True): walk_ins} if walk_ins else {}
    for _, later, earlier in groups:
        rows = later | earlier
        first, last = np.rint(weights[rows] @ ends[rows] / weights[rows].sum())
        kind = int(first), int(last), False
        found[kind] = found.get(kind, 0.0) + weights[rows].sum()
    kinds = sorted(found)
    shares = rounded_shares(np.array([found[kind] for kind in kinds]))
    return [
        Window(first=first, last=last, walk_in=walk_in, share=share)
        for (first, last, walk_in), share in zip(kinds, shares, strict=True)
        if share > 0
    ]
