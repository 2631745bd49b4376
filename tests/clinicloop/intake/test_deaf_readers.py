"""Readers that are connected but not reading: two days as Zebra and as Impinj would report them."""

import gzip
import json
import shutil
from datetime import date, datetime, timedelta
from pathlib import Path

import pytest
from typer.testing import CliRunner

from clinicloop.cli.main import app
from clinicloop.clinic import Clinic
from clinicloop.health.assessment import check_health
from tests.clinicloop.intake.running import drain, listening

CASES = Path(__file__).parents[2] / "cases"
RADIO, ANTENNA = "zebra-heartbeat-radio", "zebra-antenna-unplugged"
DAYS = {RADIO: date(2026, 3, 10), ANTENNA: date(2026, 12, 14)}


def zebra(case):
    text = gzip.decompress((CASES / case / "reads.jsonl.gz").read_bytes())
    return [json.loads(line) for line in text.splitlines()]


def zebra_with_unused_ports(case):
    events = zebra(case)
    for event in events:
        if control := event["data"].get("radio_control"):
            control["antennas"] |= dict.fromkeys("345678", "disconnected")
    return events


def impinj(case):
    """No heartbeats, and an event at each change. A stopped reader is started again at 10:45."""
    events, before = [], None
    for event in zebra(case):
        data, stamp = event["data"], {"timestamp": event["timestamp"]}
        if "idHex" in data:
            read = {"epcHex": data["idHex"], "antennaPort": data["antenna"]}
            events.append(stamp | {"tagInventoryEvent": read})
        elif (control := data["radio_control"]) != before:
            before = control
            status = "running" if control["radioActivity"] == "active" else "idle"
            change = {"inventoryStatusEvent": {"inventoryStatus": status}}
            if control["antennas"]["1"] == "disconnected":
                change = {"antennaDisconnectedEvent": {"antennaPort": 1}}
            events.append(stamp | change)
    restart = {"timestamp": "2026-03-10T16:45:00Z", "inventoryStatusEvent": {"status": "running"}}
    return events + [restart] * (case == RADIO)


def run(home, *arguments):
    result = CliRunner().invoke(app, ["--home", str(home), *map(str, arguments)])
    assert result.exit_code == 0, result.output
    return result.stdout


def import_events(home, events):
    (home / "events.jsonl").write_text("\n".join(map(json.dumps, events)))
    return run(home, "import", home / "events.jsonl", "--reader", "hall")


def open_case(case, tmp_path):
    home = shutil.copytree(CASES / case, tmp_path / case)
    run(home, "import", *home.glob("appointments.*"))
    return home


def visits(home, day):
    found = json.loads(run(home, "visits", day, "--json"))["visits"]
    return {each["appointment_id"]: (each["outcome"], each["censored"]) for each in found}


@pytest.mark.parametrize("way", ["file", pytest.param("mqtt", marks=pytest.mark.server)])
@pytest.mark.parametrize("vendor", [zebra, zebra_with_unused_ports, impinj])
@pytest.mark.parametrize("case", DAYS)
def test_nobody_is_a_no_show_while_the_reader_is_deaf(case, vendor, way, tmp_path, request):
    home = open_case(case, tmp_path)
    if way == "file":
        import_events(home, vendor(case))
    else:
        broker = request.getfixturevalue("mosquitto")
        with Clinic.open(home) as clinic, listening(clinic, broker.url):
            broker.publish(("clinic/reads/hall", json.dumps(event)) for event in vendor(case))
            drain(clinic, broker)

    found = visits(home, DAYS[case])
    outcomes = [outcome for outcome, _ in found.values()]
    if case == RADIO:
        assert outcomes == ["fulfilled"] * 3 + ["unknown"] * 2
        up = json.loads(run(home, "readers", DAYS[case], "--json"))["up"]
        assert "09:54" <= up[0]["to"][11:16] <= "09:56"
    else:
        assert outcomes == ["fulfilled"] * 6 + ["unknown"] * 4
        assert [name for name, (_, censored) in found.items() if censored] == ["V6"]


def test_an_antenna_that_was_unplugged_last_week_is_still_out(tmp_path):
    """The exit goes on hearing, and the room hears again from 09:00."""
    home = open_case(ANTENNA, tmp_path)
    exit_reads = [
        {
            "timestamp": f"2026-12-14T08:{minute}:00-07:00",
            "tagInventoryEvent": {"epcHex": "AA00000000000000000000FF", "antennaPort": 2},
        }
        for minute in (10, 30, 50)
    ]
    day = [event for event in impinj(ANTENNA) if event["timestamp"] >= "2026-12-14T09:00"]
    import_events(home, exit_reads + day)
    assert visits(home, DAYS[ANTENNA])["V1"][0] == "noshow"

    unplugged = {"timestamp": "2026-12-08T12:00Z", "antennaDisconnectedEvent": {"antennaPort": 1}}
    import_events(home, [unplugged])
    assert visits(home, DAYS[ANTENNA])["V1"][0] == "unknown"


def test_heartbeats_stored_without_their_state_are_repeats_and_gain_it(tmp_path):
    home = open_case(RADIO, tmp_path)
    bare = [each if "idHex" in each["data"] else each | {"data": {}} for each in zebra(RADIO)]
    import_events(home, bare)
    assert visits(home, DAYS[RADIO])["z3"][0] == "noshow"
    again = import_events(home, bare)
    assert import_events(home, zebra(RADIO)) == again
    assert visits(home, DAYS[RADIO])["z3"][0] == "unknown"


@pytest.mark.parametrize(
    ("case", "vendor", "state", "since"),
    [
        (RADIO, zebra, "not reading", "2026-03-10 09:56"),
        (ANTENNA, zebra_with_unused_ports, "antenna 1 disconnected", "2026-12-14 11:08"),
        (ANTENNA, impinj, "antenna 1 disconnected", "2026-12-14 11:08"),
    ],
)
def test_status_and_the_alert_say_what_is_wrong(case, vendor, state, since, tmp_path):
    home = open_case(case, tmp_path)
    import_events(home, vendor(case))
    assert any(line.endswith(state) for line in run(home, "status").splitlines())
    with Clinic.open(home) as clinic:
        began = datetime.fromisoformat(since).replace(tzinfo=clinic.settings.zone)
        early, late = (
            [a.message for a in check_health(clinic, now).alerts if a.name == "silent_reader"]
            for now in (began + timedelta(minutes=59), began + timedelta(minutes=61))
        )
    assert early == []
    assert [(state in message, since in message) for message in late] == [(True, True)]
