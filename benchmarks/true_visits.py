"""What really happened on simulated days, to score the product against."""

from collections.abc import Iterable

import pandas as pd

from clinicloop.simulation.day import ClinicDay


def true_visits(days: Iterable[ClinicDay]) -> pd.DataFrame:
    """One row for each request, by appointment id. `minutes` is the time with the provider."""
    rows = []
    for day in days:
        for visit in day.visits:
            patient = visit.patient
            row = patient.request._asdict()
            row |= {"day": day.day, "outcome": visit.outcome, "start": visit.start}
            if visit.outcome == "seen":
                row |= {
                    "minutes": patient.minutes,
                    "step_out_minutes": patient.step_out_minutes,
                    "wait_minutes": visit.wait_minutes,
                    "consult_start": day.scenario.moment(day.day, visit.waited_until),
                    "consult_end": day.scenario.moment(day.day, visit.ended),
                }
            rows.append(row)
    return pd.DataFrame(rows).set_index("appointment_id")
