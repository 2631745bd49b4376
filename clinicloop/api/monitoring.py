"""Liveness, and the loop's health in Prometheus's format."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any, get_args

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from clinicloop.api.routing import READ_ERRORS, TheClinic
from clinicloop.clinic import Clinic
from clinicloop.common.errors import WarehouseUnavailableError
from clinicloop.health.assessment import Health, check_health
from clinicloop.health.notices import AlertName
from clinicloop.policies.track_record import Measure
from clinicloop.warehouse.records.store import stored_counts

log = logging.getLogger(__name__)
router = APIRouter(tags=["monitoring"])

_ACCESS = {
    "requests": ("requests", "Requests on record for the last four weeks."),
    "days_to_visit_median": ("days_to_visit_median", "From the first day wanted."),
    "days_to_visit_p90": ("days_to_visit_p90", "From the first day wanted."),
    "first_day_assumed": ("first_day_assumed", "Bookings whose first day wanted is assumed."),
    "within_target_share": ("within_target", "Of all requests, declined ones too."),
    "declined_share": ("declined_share", "Of the requests on record."),
    "third_next_available_days": ("third_next_available", "On the morning after the last night."),
}


@router.get("/healthz", responses={503: READ_ERRORS[503]})
def check_liveness(clinic: TheClinic) -> dict[str, str]:
    """Answers while the server can reach its warehouse. It needs no token."""
    clinic.warehouse.ping()
    return {"status": "ok"}


@router.get(
    "/metrics",
    response_class=Response,
    responses={200: {"content": {"text/plain": {}}}, 401: READ_ERRORS[401]},
)
def read_metrics(clinic: TheClinic) -> Response:
    """What `clinicloop status` shows, for Prometheus."""
    return Response(generate_latest(_LoopCollector(clinic)), media_type=CONTENT_TYPE_PLAIN_0_0_4)


class _LoopCollector(Collector):
    def __init__(self, clinic: Clinic) -> None:
        self._clinic = clinic

    def collect(self) -> Iterable[Metric]:
        try:
            health, stored = check_health(self._clinic), stored_counts(self._clinic.warehouse)
        except WarehouseUnavailableError as error:
            log.error("%s", error)
            return [_warehouse_up(False)]
        return [
            _warehouse_up(True),
            _gauge("stored_records", "Distinct records held.", "kind", stored),
            *_feed_gauges(health),
            *_calendar_gauges(health),
            *_access_gauges(health),
        ]


def _warehouse_up(up: bool) -> Metric:
    return GaugeMetricFamily("clinicloop_warehouse_up", "1 if the warehouse answers.", up)


def _feed_gauges(health: Health) -> Iterator[Metric]:
    names = [alert.name for alert in health.alerts]
    counts = {name: names.count(name) for name in get_args(AlertName)}
    yield _gauge("alerts", "Readers or calendars with this alert.", "alert", counts)
    if health.last_record_at:
        yield GaugeMetricFamily(
            "clinicloop_last_record_timestamp_seconds",
            "When the last record arrived.",
            health.last_record_at.timestamp(),
        )
    synced = {source.name: _seconds(source.synced_at) for source in health.sources}
    yield _gauge("source_synced_timestamp_seconds", "When it was last read.", "source", synced)
    news = {source.name: _seconds(source.news_at) for source in health.sources}
    yield _gauge("source_news_timestamp_seconds", "When it last had a new record.", "source", news)
    heard = {reader.name: _seconds(reader.last_heard) for reader in health.readers}
    yield _gauge("reader_last_heard_timestamp_seconds", "When it last sent.", "reader", heard)
    silent = {reader.name: reader.silent for reader in health.readers if reader.in_settings}
    yield _gauge("reader_silent", "1 if silent for too long in opening hours.", "reader", silent)


def _calendar_gauges(health: Health) -> Iterator[Metric]:
    calendars = health.calendars
    ages = {each.name: each.policy_age_days for each in calendars}
    yield _gauge("policy_age_days", "Days since the next policy's data ends.", "calendar", ages)
    for name in ("stale_policy", "missing_policy", "night_held", "night_failed", "broken_limit"):
        raised = {alert.subject for alert in health.alerts if alert.name == name}
        flags = {each.name: each.name in raised for each in calendars}
        yield _gauge(name, "1 while the alert of this name is raised.", "calendar", flags)
    ran = {each.name: _seconds(each.last_night.updated_at) for each in calendars if each.last_night}
    yield _gauge("last_night_timestamp_seconds", "When the last night ran.", "calendar", ran)
    for kind in ("predicted", "realised"):
        means = {
            each.name: sum(getattr(day, kind) for day in each.followed_results)
            / len(each.followed_results)
            for each in calendars
            if each.followed_results
        }
        yield _gauge(
            f"{kind}_daily_profit", "Mean over recent days on the advice.", "calendar", means
        )
    flagged = {
        (each.name, measure): sum(found.measure == measure for found in each.disagreements)
        for each in calendars
        if each.followed_results
        for measure in get_args(Measure)
    }
    meaning = "Figures of recent days that differ from their prediction beyond chance."
    yield _gauge("prediction_disagreements", meaning, "calendar measure", flagged)


def _access_gauges(health: Health) -> Iterator[Metric]:
    for name, (figure, meaning) in _ACCESS.items():
        values = {
            (each.name, complaint): getattr(figures, figure)
            for each in health.calendars
            if each.access
            for complaint, figures in each.access.by_complaint.items()
        }
        yield _gauge(f"access_{name}", meaning, "calendar complaint", values)


def _gauge(name: str, meaning: str, labels: str, values: Mapping[Any, float | None]) -> Metric:
    """`labels` are parted by spaces. A key of `values` is a tuple, or with one label its value."""
    gauge = GaugeMetricFamily(f"clinicloop_{name}", meaning, labels=labels.split())
    for key, value in values.items():
        if value is not None:
            gauge.add_metric([key] if isinstance(key, str) else key, value)
    return gauge


def _seconds(moment: datetime | None) -> float | None:
    return moment.timestamp() if moment else None
