"""The forecast on simulated days, from what the product has estimated of their clinic."""

from datetime import date, timedelta

import numpy as np
import pytest

from benchmarks.live_day import believed, late_days, misses
from benchmarks.simulated_policies import fitted_estimate
from clinicloop.flow.state import day_state
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.desks import FirstAvailable
from clinicloop.simulation.practice import simulate
from clinicloop.simulation.records import appointment_records, stage_events
from clinicloop.simulation.scenario import Scenario
from clinicloop.simulation.states import state_at
from clinicloop.warehouse.records.store import store_records

SCENARIO = Scenario(turnaround_minutes=2, mean_minutes_early=1, arrival_spread_minutes=9)
NIGHT = date(2026, 2, 1)
MONDAY = NIGHT + timedelta(days=1)


@pytest.mark.slow
def test_the_forecast_beats_plain_sums_and_its_interval_holds():
    estimate = fitted_estimate(SCENARIO, FirstAvailable(SCENARIO), NIGHT, weeks=6, seed=1)
    days = simulate(SCENARIO, MONDAY, MONDAY + timedelta(weeks=5), seed=2)
    found = list(misses(days, believed(SCENARIO, estimate)))
    forecast, counting, adding_up, covered = np.mean(found, axis=0)
    assert forecast < min(counting, adding_up)
    assert 0.72 <= covered <= 0.88


@pytest.mark.slow
def test_it_does_so_too_on_days_so_late_that_patients_leave():
    days, beliefs = late_days(providers=1, patience=30, weeks=3, seed=11)
    assert sum(len(day.with_outcome("left")) for day in days) > 2 * len(days)
    for sees_leaving in (True, False):
        found = list(misses(days, beliefs, sees_leaving=sees_leaving))
        forecast, counting, adding_up, covered = np.mean(found, axis=0)
        assert forecast < 0.8 * min(counting, adding_up)
        assert 0.72 <= covered <= 0.88


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_the_simulated_state_is_the_one_that_the_product_reads_from_events(open_clinic):
    clinic = open_clinic(settings_text(SCENARIO, readers=False))
    (day,) = simulate(SCENARIO, MONDAY, MONDAY, seed=3)
    store_records(clinic.warehouse, [*appointment_records([day]), *stage_events([day])])

    def stages(state):
        return {
            visit.appointment_id: (visit.stage.replace("check_out", "consult_end"), visit.arrived)
            for visit in state.visits
        }

    for minute in (9 * 60 + 7, 11 * 60 + 7, 15 * 60 + 7):
        simulated = state_at(day, minute)
        assert stages(day_state(clinic, "main", simulated.at)) == stages(simulated)
