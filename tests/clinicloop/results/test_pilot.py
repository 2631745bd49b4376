"""The comparison, on made-up counts whose true change is known."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from clinicloop.results.pilot import Pilot
from clinicloop.settings.file import parse_settings
from clinicloop.visits.measures import COUNTS

LIVE = date(2025, 9, 1)
HOURS = (
    "hours = { "
    + ", ".join(f'{d} = ["08:00-16:00"]' for d in ["mon", "tue", "wed", "thu", "fri"])
    + " }"
)


def settings_with(**went_live):
    """Each calendar goes live so many weeks after LIVE, or never."""
    text = 'timezone = "UTC"\n'
    for name, weeks in went_live.items():
        text += f"[calendars.{name}]\n{HOURS}\n"
        if weeks is not None:
            text += f"went_live = {LIVE + timedelta(weeks=weeks)}\n"
    return parse_settings(text)


def pilot(
    settings,
    *,
    seed=0,
    weeks=(-16, 12),
    gain=0.0,
    demand=lambda week, name: 1,
    no_show=lambda week: 0.1,
    weeks_to_fill=1,
    declines=True,
    shares=False,
    blocked=None,
):
    """A tenth of requests are declined, and going live books the share `gain` of them all more."""
    random, rows = np.random.default_rng(seed), []
    last = LIVE + timedelta(weeks=weeks[1], days=-3)
    for name in settings.calendars:
        for day in settings.open_days(name, LIVE + timedelta(weeks=weeks[0]), last):
            week, live = (day - LIVE).days // 7, settings.went_live_on(name) or date.max
            exposure = np.clip(((day - live).days + 1) / 7 / weeks_to_fill, 0, 1)
            asked = random.poisson(30 * demand(week, name) * (1.2 if day.weekday() == 0 else 1))
            kept = 0.5 if day in (blocked or {}) else 1
            booked = random.binomial(asked, kept * (0.9 + gain * exposure))
            seen = random.binomial(booked, 1 - no_show(week))
            counts = dict.fromkeys(COUNTS, 0.0) | {
                "appointments": booked, "seen": seen, "no_shows": booked - seen,
                "declined": declines * (asked - booked), "revenue": 100 * seen,
                "asked_known": booked, "asked_since_live": booked * exposure,
                "days_ahead": 3.5 * weeks_to_fill * booked, "staffed_minutes": 480,
                "has_usual_provider": shares * seen, "with_usual_provider": shares * seen / 2,
            }  # fmt: skip
            rows.append({"calendar": name, "day": day, **counts})
    judged = [name for name in settings.calendars if settings.went_live_on(name)]
    return Pilot(settings, pd.DataFrame(rows), blocked or {}, judged, last)


def holds(effect, truth):
    return abs(effect.value - truth) <= effect.margin


ALONE = settings_with(main=0)
SEEN_FOR_8_POINTS = 0.08 * 31.2 * 0.9


@pytest.mark.slow
def test_intervals_hold_under_a_season_in_demand_and_no_shows():
    effects = []
    for seed in range(20):
        season = {
            "demand": lambda week, _, seed=seed: 1 + 0.15 * np.sin(seed + week / 8.3),
            "no_show": lambda week, seed=seed: 0.1 + 0.03 * np.sin(2 * seed + week / 8.3),
        }
        effects.append(pilot(ALONE, seed=seed, gain=0.08, **season).change("patients_seen").effect)
    assert np.mean([holds(each, SEEN_FOR_8_POINTS) for each in effects]) >= 0.8
    assert np.mean([each.is_beyond_chance() for each in effects]) >= 0.6


def test_more_demand_is_not_put_down_to_the_advice():
    jump = {"demand": lambda week, _: 1.25 if week >= 0 else 1}
    before, since, effect = pilot(ALONE, **jump).change("patients_seen")
    assert since - before > 5
    assert abs(effect.value) < 1.5
    # With no declines on record, those patients may as well have been turned away before.
    bare = pilot(ALONE, declines=False, **jump).change("patients_seen").effect
    assert holds(bare, 0.5)
    assert holds(bare, since - before)


def test_a_control_takes_out_what_happened_to_everyone():
    worse = {"no_show": lambda week: 0.2 if week >= 0 else 0.1}
    assert pilot(ALONE, **worse).change("no_show_rate").effect.value > 0.07
    controlled = pilot(settings_with(main=0, other=None), **worse)
    assert controlled.controls == ["other"]
    assert abs(controlled.change("no_show_rate").effect.value) < 0.03


def test_patients_drawn_from_a_partner_are_no_sure_gain():
    def drawn(week, name):
        return 1 + (week >= 0) * (0.2 if name == "main" else -0.2)

    group = settings_with(main=0, other=None)
    effect = pilot(group, demand=drawn, shares=True).change("patients_seen").effect
    assert holds(effect, 0.5)
    assert holds(effect, 5)


def test_calendars_go_live_in_turn_and_earlier_bookings_do_not_dilute():
    found = pilot(settings_with(a=0, b=5, c=None), gain=0.08, weeks_to_fill=10, weeks=(-16, 16))
    assert (found.judged, found.weeks_since) == (["a", "b"], 11)
    assert found.change("patients_seen").effect.value == pytest.approx(SEEN_FOR_8_POINTS, abs=0.6)


def test_blocked_time_is_not_put_down_to_the_advice():
    days = [LIVE + timedelta(weeks=week, days=n) for week in range(2, 10) for n in range(week % 4)]
    found = pilot(ALONE, blocked={day: {"main": [(720, 960)]} for day in days})
    before, since, effect = found.change("patients_seen")
    assert since - before < -1.5
    assert abs(effect.value) < 1


def test_it_is_too_early_until_three_weeks_count_and_says_for_how_long():
    early = pilot(ALONE, weeks=(-26, 2))
    assert early.change("patients_seen").effect is None
    weeks = [early.weeks_to_show(gain) or np.inf for gain in (10_000, 260, 230, 200, 170, 20)]
    assert weeks == sorted(weeks)
    assert (weeks[0], weeks[-1]) == (2, np.inf)
    assert any(2 < each < np.inf for each in weeks)
    assert pilot(ALONE, weeks=(-26, -3)).weeks_to_show(10_000) == 3 + 1 + 3
    assert pilot(ALONE, weeks=(-3, 12)).judged == []


def test_what_the_records_lack_has_no_change():
    assert pilot(ALONE).change("wait_minutes") == (None, None, None)


def test_before_and_since_are_of_the_same_calendars():
    busy = {"demand": lambda _, name: 2 if name == "late" else 1}
    found = pilot(settings_with(main=0, late=11), weeks_to_fill=3, **busy)
    before, since, _ = found.change("patients_seen")
    assert before == pytest.approx(since, rel=0.1)
