"""Which openings to show to a reader that gives each patient the earliest one they can make.

Such a patient never looks further down the list. So a slot is shown only if it gains about as much
as the patient would otherwise come to, which is worked out backwards from the last date.
"""

from collections.abc import Sequence
from datetime import datetime

from clinicloop.booking.date_openings import DateOpenings
from clinicloop.booking.load import Flags
from clinicloop.booking.published import Window, minute_of
from solver.compiled import Floats

# A slot may gain less than the best later one of its half-day by this share of a typical visit's
# revenue. The best may be gone by the time that someone calls.
_BELOW_LATER_SLOTS = 0.08
_MINUTES_BETWEEN_PULLS = 60
# A walk-in has no later slot to come to. So the next slots of today need to gain only a part of
# what those would: less by this many times the share of the type's requests that walk in.
_WALK_IN_WEIGHT = 1.5
_FEW_WALK_INS = 0.05
_NEVER_REFUSED = 100  # typical visits, which is what refusing an always accepted type loses
_LEAST_PASSING = 0.1  # the share who pass a half-day by, since it may have nothing to show
_UNUSUAL = -float("inf")


def shown_earliest_first(
    dates: Sequence[tuple[DateOpenings, Floats, Flags]], windows: Sequence[Window], at: datetime
) -> None:
    """Clears the flags of the slots to leave out. `dates` are one calendar's, for one visit type.

    They come in order, each with its slots' gains for a patient who wants the first of `windows`.
    """
    visit, load = dates[0][0].visit, dates[0][0].load
    booking, diary = load.settings.booking, load.policy.diary
    revenue = diary.model.unit if diary else load.settings.money.revenue_per_visit
    can_make, opens = booking.can_make_share, min(each.first for each in windows)
    refusal = -_NEVER_REFUSED * revenue * visit.always_accept
    otherwise = [refusal - visit.cost_of_delay(each.first - opens) for each in windows]
    """What a patient of each window comes to, further down the list."""
    walk_in_until = minute_of(at) + _MINUTES_BETWEEN_PULLS + booking.walk_in_within_minutes
    part = max(1 - _WALK_IN_WEIGHT * visit.walk_in_share, 0)
    for slots, gains, is_listed in reversed(dates):
        lead = (slots.load.policy.day - at.date()).days
        # How many of each window's patients are still looking. A day has two half-days.
        looking = {
            number: each.share * max(1 - can_make, _LEAST_PASSING) ** (2 * (lead - each.first))
            for number, each in enumerate(windows)
            if each.first <= lead <= each.last
        }
        total, gain_at, shown = sum(looking.values()), gains.tolist(), is_listed.tolist()
        has_walk_ins = lead == 0 and visit.walk_in_share > _FEW_WALK_INS
        soon = slots.starts.searchsorted(walk_in_until) if has_walk_ins else 0
        is_new = slots.pays_price.tolist()
        for half_day in reversed(slots.half_days):
            later = sum(otherwise[n] * share for n, share in looking.items())
            least = later / total if total else _UNUSUAL
            needed, earliest = least, None
            for place in reversed(half_day):
                if shown[place] and is_new[place]:
                    gain = gain_at[place]
                    shown[place] = gain > needed or (place < soon and gain > part * max(least, 0))
                    needed = max(needed, gain - _BELOW_LATER_SLOTS * revenue)
                if shown[place]:
                    earliest = gain_at[place]
            for number in looking if earliest is not None else ():
                otherwise[number] += can_make * ((earliest or 0) - otherwise[number])
        is_listed[:] = shown
