"""Gather one complaint's estimate from the fitted arrays."""

import numpy as np

from estimation.arrays import Floats
from estimation.diagnoses import Diagnoses
from estimation.diary.fitting import DiaryFit
from estimation.families import CHANCE
from estimation.fitting import Fit
from estimation.history import History
from estimation.results import (
    CHANNELS,
    OTHER,
    WEEKDAYS,
    Assumption,
    ComplaintEstimate,
    DiagnosisEstimate,
)
from estimation.shrinkage import Posterior
from estimation.stages import room_minutes
from estimation.ticks import on_ticks

_NEGLIGIBLE_CHANCE = 1e-6
_SESSIONS = 50  # the latest, from which a group's size is taken


def complaint_estimate(
    fit: Fit,
    diary: DiaryFit,
    code: int,
    slot_minutes: int,
    daily_demand: dict[str, Floats],
    assumed: list[Assumption],
) -> ComplaintEstimate:
    """Gather a complaint's estimate. `daily_demand` is its requests by weekday and channel."""
    no_show = fit.no_shows.by_complaint.figure(code)
    length = fit.lengths.means.by_complaint.figure(code)
    minutes = fit.lengths.minutes[code]
    booked = fit.lengths.booked
    in_slots = on_ticks(minutes, slot_minutes)
    applies: dict[Assumption, bool] = {
        "no_show": "no_show" in assumed,
        "lengths": fit.lengths.assumed[code],
    }
    return ComplaintEstimate(
        no_show=no_show.value,
        no_show_interval=(no_show.low, no_show.high),
        no_show_sample_size=no_show.sample_size,
        no_show_by_channel=fit.no_shows.by_channel(code),
        no_show_by_lead_time=fit.no_shows.by_lead_time(code),
        mean_minutes=length.value,
        mean_minutes_interval=(length.low, length.high),
        length_sample_size=length.sample_size,
        minutes=minutes,
        q=[no_show.value, *((1 - no_show.value) * share for share in in_slots)],
        observed_minutes=fit.lengths.observed_minutes[code],
        share=fit.case_mix.overall.figure(code),
        daily_demand={
            weekday: dict(zip(CHANNELS, requests.round(6).tolist(), strict=True))
            for weekday, requests in daily_demand.items()
        },
        diagnoses={} if fit.diagnoses is None else _diagnosis_rows(fit, fit.diagnoses, code),
        revenue=None if fit.revenue is None else fit.revenue.means.by_complaint.figure(code),
        appointments=int((fit.history.complaint == code).sum()),
        assumed=[name for name, holds in applies.items() if holds],
        asked=dict(zip(WEEKDAYS, diary.asking.by_weekday[code].round(6).tolist(), strict=True)),
        windows=diary.windows[code],
        windows_assumed=bool(diary.windows_assumed[code]),
        no_show_by_days=diary.no_show_by_days[code].round(6).tolist(),
        booked_minutes=None if np.isnan(booked.usual[code]) else int(booked.usual[code]),
        booked_scales=booked.scales[code],
        room_minutes=room_minutes(fit.history, code, booked.scale),
        patients=_mean_patients(fit.history, code),
    )


def _mean_patients(history: History, code: int) -> float:
    seen = history.patients[history.ended("fulfilled") & (history.complaint == code)]
    return round(float(np.fmax(seen[-_SESSIONS:], 1).mean()), 3) if len(seen) else 1.0


def _diagnosis_rows(fit: Fit, diagnoses: Diagnoses, code: int) -> dict[str, DiagnosisEstimate]:
    chances, listed = diagnoses.chances, diagnoses.listed[code]
    rows = {
        fit.history.diagnoses[column]: np.arange(len(listed)) == column
        for column in np.argsort(-chances.mean[code], kind="stable")
        if listed[column]
    }
    if chances.mean[code, ~listed].sum() > _NEGLIGIBLE_CHANCE:
        rows[OTHER] = ~listed
    members = np.array(list(rows.values()))
    weights = members * chances.mean[code]
    merged = Posterior(
        np.minimum(weights.sum(axis=1), 1.0),
        members @ chances.variance[code],
        np.full(len(rows), chances.sample_size[code, 0]),
        CHANCE,
    )
    minutes = weights @ fit.lengths.means.by_diagnosis[code] / merged.mean
    revenue = (
        None
        if fit.revenue is None
        else weights @ fit.revenue.means.by_diagnosis[code] / merged.mean
    )
    return {
        name: DiagnosisEstimate(
            probability=merged.figure(row),
            mean_minutes=round(float(minutes[row]), 3),
            revenue=None if revenue is None else round(float(revenue[row]), 2),
        )
        for row, name in enumerate(rows)
    }
