"""Experiments on simulated clinics: run small by the tests, and large by the benchmark."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from estimation import CalendarEstimate
from estimation.results import Figure
from tests.estimation.clinics import (
    Clinic,
    Complaint,
    censor,
    estimate_after,
    random_clinic,
)

PRACTICE = Clinic(
    complaints={
        "follow-up": Complaint(0.32, 0.18, 10.5, 0.35),
        "cough": Complaint(0.25, 0.14, 12.0, 0.35),
        "back pain": Complaint(0.19, 0.12, 16.0, 0.35),
        "physical": Complaint(0.15, 0.08, 24.0, 0.25),
        "injury": Complaint(0.09, 0.10, 17.0, 0.4),
    },
    requests=(20.0, 6.0, 6.0),
    no_show_factors=(1.0, 0.4, 0.15),
    day_variation=0.15,
)
SHIFTED = replace(PRACTICE, no_show_factors=(2.0, 0.8, 0.3)).changed(
    "follow-up", mean_minutes=10.5 * 1.3
)


def coverage(clinics: int, weeks: int, unseen_ends: float = 0.0) -> dict[str, float]:
    """Return, for each kind of figure, the share of its 90% intervals that hold the truth."""
    held = defaultdict(list)
    for seed in range(1000 * weeks, 1000 * weeks + clinics):
        clinic = random_clinic(seed)
        visits = clinic.visits(7 * weeks, seed)
        found = estimate_after(censor(visits, unseen_ends, seed), 7 * weeks)
        for kind, (low, high), truth in _intervals(clinic, found):
            held[kind].append(low <= truth <= high)
    return {kind: float(np.mean(hits)) for kind, hits in held.items()}


def _intervals(clinic: Clinic, found: CalendarEstimate) -> Iterator[tuple[str, tuple, float]]:
    def ends(figure: Figure) -> tuple[float, float]:
        return figure.low, figure.high

    for name, true in clinic.complaints.items():
        each = found.complaint(name)
        yield "no-shows by complaint", each.no_show_interval, clinic.no_show(name)
        for channel, rate in each.no_show_by_channel.items():
            yield "no-shows by channel", ends(rate), clinic.no_show(name, channel)
        for lead_time, rate in each.no_show_by_lead_time.items():
            if lead_time != "same_day":
                yield "no-shows by lead time", ends(rate), true.no_show
        yield "mean length", each.mean_minutes_interval, true.mean_minutes
        yield "revenue", ends(each.revenue), true.revenue
        yield "share of requests", ends(each.share), clinic.share(name)
        if "serious" in each.diagnoses:
            yield "diagnosis", ends(each.diagnoses["serious"].probability), true.serious
    for weekday, channels in found.demand.by_weekday.items():
        for channel, requests in channels.items():
            yield "demand", ends(requests), clinic.demand(weekday, channel)


def censoring_errors(clinics: int, weeks: int = 26) -> pd.DataFrame:
    """Return each clinic's relative error of mean length, with 20% of ends unseen."""
    rows = []
    for seed in range(clinics):
        clinic = random_clinic(seed)
        visits = censor(clinic.visits(7 * weeks, seed), 0.2, seed)
        found = estimate_after(visits, 7 * weeks)
        timed = visits.dropna(subset="minutes")
        mix = timed["complaint"].value_counts(normalize=True)
        true = sum(share * clinic.complaints[name].mean_minutes for name, share in mix.items())
        means = {
            "clinicloop": sum(s * found.complaint(name).mean_minutes for name, s in mix.items()),
            "bounds taken as lengths": timed["minutes"].mean(),
            "bounds dropped": timed["minutes"][~timed["censored"]].mean(),
        }
        rows.append({name: mean / true - 1 for name, mean in means.items()})
    return pd.DataFrame(rows)


def after_a_shift(clinics: int, weeks_after: int, weeks_before: int = 25) -> pd.DataFrame:
    """Return each clinic's errors, some weeks after PRACTICE has become SHIFTED."""
    truth = SHIFTED if weeks_after else PRACTICE
    start, days = 7 * weeks_before, 7 * (weeks_before + weeks_after)
    rows = []
    for seed in range(clinics):
        visits = PRACTICE.visits(start, seed)
        if weeks_after:
            visits = pd.concat([visits, SHIFTED.visits(days - start, seed, start)])
        found = estimate_after(visits, days)
        advance = visits[visits["channel"] == "advance"]
        plain_rates = (advance["outcome"] == "noshow").groupby(advance["complaint"]).mean()
        plain_minutes = visits.groupby("complaint")["minutes"].mean()
        true_rates = pd.Series({name: truth.no_show(name, "advance") for name in truth.complaints})
        rates = pd.Series(
            {
                name: found.complaint(name).no_show_by_channel["advance"].value
                for name in true_rates.index
            }
        )
        shares = pd.Series({name: truth.share(name) for name in truth.complaints})
        true_minutes = truth.complaints["follow-up"].mean_minutes
        shifts = {(shift.kind, shift.subject) for shift in found.shifts}
        rows.append(
            {
                "no-show error": shares @ (rates - true_rates).abs(),
                "plain no-show error": shares @ (plain_rates - true_rates).abs(),
                "length error": abs(found.complaint("follow-up").mean_minutes / true_minutes - 1),
                "plain length error": abs(plain_minutes["follow-up"] / true_minutes - 1),
                "no-show shift told": any(kind == "no_show" for kind, _ in shifts),
                "length shift told": ("length", "follow-up") in shifts,
                "any shift told": bool(shifts),
            }
        )
    return pd.DataFrame(rows)


def one_weekday_errors(runs: int, weeks: int) -> pd.Series:
    """Return the relative errors in the demand of a complaint that is seen on Tuesdays only."""
    clinic, errors = Clinic(), []
    true = clinic.share("check-up") * sum(clinic.requests)
    for seed in range(runs):
        visits = clinic.visits(7 * weeks, seed)
        visits = visits[(visits["complaint"] != "check-up") | (visits["day"].dt.day_of_week == 1)]
        found = estimate_after(visits, 7 * weeks).complaints["check-up"]
        errors.append(sum(found.daily_demand["tue"].values()) / true - 1)
    return pd.Series(errors)
