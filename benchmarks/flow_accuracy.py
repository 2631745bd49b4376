"""Whether the live state, from simulated reads alone, is true and agrees with the night's."""

import tempfile
from collections import Counter
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

from benchmarks.reporting import Aside, Row, show, start
from clinicloop.clinic import Clinic
from clinicloop.flow.state import day_state
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.day import ClinicDay, Visit
from clinicloop.simulation.practice import simulate
from clinicloop.simulation.readers import reader_feed
from clinicloop.simulation.records import appointment_records
from clinicloop.simulation.scenario import Scenario
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.records.store import store_records
from clinicloop.warehouse.visits.rows import select_visits

FIRST_DAY = date(2026, 3, 2)
EVERY_MINUTES = 11
LAG_MINUTES = 2
# The seconds between reads, the seconds between heartbeats, and the providers.
CASES = ((2, 60, 1), (5, 60, 1), (15, 60, 1), (5, None, 1), (5, 60, 3))
ACCURACY = (
    "Reads",
    "Moments that were live",
    "Patients placed rightly",
    "Largest difference from the night",
)
PHASES = {
    **dict.fromkeys(("expected", "overdue"), "away"),
    **dict.fromkeys(("check_in", "roomed"), "waiting"),
    "consult_start": "being seen",
    **dict.fromkeys(("consult_end", "check_out"), "done"),
}


def true_phase(visit: Visit, minute: float) -> str:
    if not visit.came or minute < visit.arrived:
        return "away"
    if minute < visit.waited_until:
        return "waiting"
    return "being seen" if minute < visit.ended else "done"


def against_truth(clinic: Clinic, day: ClinicDay) -> Counter[str]:
    """Counts only patients who are in the clinic, or are said to be."""
    scenario, counts = day.scenario, Counter[str]()
    sessions = scenario.sessions(day.day)
    for minute in range(sessions[0][0] + EVERY_MINUTES, sessions[-1][1], EVERY_MINUTES):
        state = day_state(clinic, scenario.calendar_name, scenario.moment(day.day, minute))
        counts.update(moments=1, live=state.live)
        said = {visit.appointment_id: PHASES[visit.stage] for visit in state.visits}
        for visit in day.visits if state.live else ():
            phase = said.pop(visit.appointment_id, "away")
            if {phase, true_phase(visit, minute)} & {"waiting", "being seen"}:
                lately = {true_phase(visit, minute - lag) for lag in range(LAG_MINUTES + 1)}
                counts.update(present=1, right=phase in lately)
        if state.live:
            counts.update(present=sum(phase != "done" for phase in said.values()))
    return counts


def against_night(clinic: Clinic, day: ClinicDay) -> list[float]:
    """Seconds between the two accounts of each consultation's start and end."""
    scenario, apart = day.scenario, []
    state = day_state(clinic, scenario.calendar_name, scenario.moment(day.day, 1439))
    visits = {visit.appointment_id: visit for visit in state.visits}
    columns = ("appointment_id", "begin_minute", "end_minute")
    for name, *minutes in select_visits(
        clinic.warehouse, columns, scenario.calendar_name, day.day, day.day
    ):
        live = (visits[name].began, visits[name].ended) if name in visits else (None, None)
        for minute, moment in zip(minutes, live, strict=True):
            if minute is not None:
                night = scenario.moment(day.day, minute).timestamp()
                apart.append(abs(moment.timestamp() - night) if moment else float("inf"))
    return apart


def measure(
    read_seconds: float,
    heartbeat_seconds: float | None,
    providers: int,
    seed: int,
    length: timedelta,
) -> Row:
    scenario = Scenario()
    calendar = scenario.calendar.model_copy(update={"providers": providers})
    scenario = replace(scenario, calendar=calendar).at_load(1.0)
    days = simulate(scenario, FIRST_DAY, FIRST_DAY + length, seed=seed)
    feed = reader_feed(
        days, read_seconds=read_seconds, heartbeat_seconds=heartbeat_seconds, seed=seed
    )
    records = appointment_records(days, feed.tags, outcomes=False)
    counts, apart = Counter[str](), []
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "clinic.toml").write_text(settings_text(scenario))
        with Clinic.open(Path(folder)) as clinic:
            store_records(clinic.warehouse, [*records, *feed.tag_reads(), *feed.signals])
            refresh_visits(clinic)
            for day in days:
                counts += against_truth(clinic, day)
                apart += against_night(clinic, day)
    case = f"Every {read_seconds:g} s" + ", no heartbeats" * (not heartbeat_seconds)
    return (
        case + f", {providers} providers" * (providers > 1),
        f"{counts['live']} of {counts['moments']}",
        f"{counts['right']} of {counts['present']}",
        f"{max(apart):.0f} s",
        Aside(f"{sum(seconds <= 15 for seconds in apart)} of {len(apart)} within 15 s"),
    )


def main() -> None:
    run = start()
    cases = [(30, 300, 1)] if run.short else CASES
    length = timedelta(days=0 if run.short else 6)
    show(ACCURACY, (measure(*case, seed, length) for seed, case in enumerate(cases, 11)))


if __name__ == "__main__":
    main()
