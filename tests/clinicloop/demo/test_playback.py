import threading
from datetime import date

from clinicloop.demo.home import demo_clinic
from clinicloop.demo.playback import playback
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.faults import Faults
from clinicloop.simulation.practice import simulate
from clinicloop.simulation.readers import reader_feed
from clinicloop.simulation.records import appointment_records
from clinicloop.simulation.scenario import Scenario
from clinicloop.warehouse.records.store import stored_counts


def test_a_day_reaches_the_warehouse_through_the_embedded_broker(tmp_path, caplog):
    scenario = Scenario()
    days = simulate(scenario, date(2026, 3, 2), date(2026, 3, 2))
    feed = reader_feed(days, Faults(short_outages=1, overflows=1), read_seconds=20)
    reads = list(feed.tag_reads())
    threads = set(threading.enumerate())
    with (
        demo_clinic(tmp_path, settings_text(scenario)) as clinic,
        playback(clinic, scenario, print) as play,
    ):
        play(appointment_records(days), [*reads, reads[0], *feed.signals])
        assert stored_counts(clinic.warehouse) == {
            "appointments": len(days[0].visits),
            "stage_events": 0,
            "reads": len(reads),
            "rejected": 0,
        }
    assert set(threading.enumerate()) <= threads
    assert not [record for record in caplog.records if record.levelname in ("WARNING", "ERROR")]
