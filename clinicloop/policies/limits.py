"""The clinic's limits, held against a policy's simulated figures. It needs no solver."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import NamedTuple

from cachetools import cached

from clinicloop.common.dates import date_runs
from clinicloop.common.messages import Message
from clinicloop.common.toml_text import key_text
from clinicloop.policies.catalog import read_plan
from clinicloop.settings.policy import GateSettings
from clinicloop.warehouse.database import Connection
from clinicloop.warehouse.policies.candidates import Candidate
from clinicloop.warehouse.policies.documents import Document
from clinicloop.warehouse.policies.versions import PolicyVersion

# A complaint with fewer simulated requests has figures that are mostly chance.
MIN_REQUESTS = 50

# By limit: the figure, and the cost that lowers it.
_CLINIC_LIMITS = {
    "max_mean_wait_minutes": ("mean_wait_minutes", "wait_cost_per_minute"),
    "max_overtime_minutes": ("overtime_minutes", "overtime_cost_per_minute"),
    "max_turn_away_share": ("turn_away_share", "turn_away_cost"),
}
_DELAY = "delay_cost_per_day"
_COMPLAINT_LIMITS = {
    "max_median_days_to_visit": ("days_to_visit_median", _DELAY),
    "max_p90_days_to_visit": ("days_to_visit_p90", _DELAY),
    "max_third_next_available_days": ("third_next_available", _DELAY),
    "max_declined_share": ("declined_share", "decline_cost"),
    "min_within_target_share": ("within_target", _DELAY),
}


class Breach(NamedTuple):
    fault: Message
    excess: float
    """How far the figure is past the limit, as a share of it, so that different units add up."""


def has_limits(limits: GateSettings) -> bool:
    return any(getattr(limits, key) is not None for key in _CLINIC_LIMITS | _COMPLAINT_LIMITS)


def turn_away_share(figures: Document) -> float:
    came = figures["seen"] + figures["turned_away"]
    return float(figures["turned_away"] / came) if came else 0.0


def breaches(evaluation: Document, limits: GateSettings) -> Iterator[Breach]:
    """The limits that simulated figures break. A day taken alone has no figures of access."""
    whole = evaluation["policy"] | {"turn_away_share": turn_away_share(evaluation["policy"])}
    judged = [(whole, _CLINIC_LIMITS, "", "money")] + [
        (figures, _COMPLAINT_LIMITS, name, key_text("complaints", name))
        for name, figures in whole.get("by_complaint", {}).items()
        if figures["requests"] * evaluation["simulated_days"] >= MIN_REQUESTS
    ]
    for figures, table, name, settings_table in judged:
        for key, (figure, cost) in table.items():
            limit, value = getattr(limits, key), figures[figure]
            if limit is None or value is None:
                continue
            side, gap = ("under", limit - value) if key[:3] == "min" else ("over", value - limit)
            if gap > 0:
                facts = {"figure": figure, "name": name, "value": value, "side": side}
                facts |= {"limit": key, "bound": limit, "cost": f"{settings_table}.{cost}"}
                yield Breach(Message("breach", "raise_cost", **facts), gap / (limit or 1))


def stored_breaches(
    connection: Connection, policy: Candidate | PolicyVersion, limits: GateSettings
) -> list[Breach]:
    """The limits that a stored policy breaks, by the figures simulated on its own night."""
    if not has_limits(limits):
        return []
    return list(breaches(read_plan(connection, policy).evaluation, limits))


def faults_by_day(
    connection: Connection, live: Iterable[PolicyVersion], limits: GateSettings
) -> dict[date, list[Message]]:
    """The faults of each date whose live policy breaks a limit."""
    judged = cached({}, key=lambda version: (version.context, version.solution))(
        lambda version: stored_breaches(connection, version, limits)
    )
    return {
        version.day: [breach.fault for breach in found]
        for version in live
        if (found := judged(version))
    }


def live_breaches(faults: dict[date, list[Message]], live: Sequence[date] = ()) -> list[Message]:
    """Each fault once, with all of its dates. `live` has every date that was judged, in order."""
    distinct = {str(fault): fault for day in sorted(faults) for fault in faults[day]}
    return [
        fault.with_facts("live_breach", days=", ".join(date_runs(days, live)))
        for fault in distinct.values()
        for days in [[day for day, own in faults.items() if fault in own]]
    ]
