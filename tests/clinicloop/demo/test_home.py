import socket
from datetime import UTC, datetime

import pytest

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.demo.home import demo_clinic, mark_as_simulated
from clinicloop.warehouse.records.store import store_records, stored_counts
from ingest.records import Appointment
from tests.conftest import SMALL_CLINIC, run_clinicloop


def store_one(clinic, name):
    store_records(clinic.warehouse, [Appointment(name, datetime(2026, 3, 2, tzinfo=UTC), "booked")])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def used_home(tmp_path):
    with demo_clinic(tmp_path / "new" / "demo", SMALL_CLINIC) as clinic:
        store_one(clinic, "simulated")
        mark_as_simulated(clinic)
    return clinic.home


def test_a_second_run_starts_empty(used_home):
    with demo_clinic(used_home, SMALL_CLINIC) as clinic:
        assert stored_counts(clinic.warehouse)["appointments"] == 0
    assert not list(used_home.glob("warehouse-*"))


def test_records_added_after_a_demo_are_kept(used_home):
    with Clinic.open(used_home) as clinic:
        store_one(clinic, "real")
    with demo_clinic(used_home, SMALL_CLINIC):
        (kept,) = used_home.glob("warehouse-*.sqlite")
    with Clinic.open(used_home, f"sqlite:///{kept}") as clinic:
        assert stored_counts(clinic.warehouse)["appointments"] == 2


def test_edited_settings_are_not_overwritten(used_home):
    (used_home / "clinic.toml").write_text(SMALL_CLINIC.replace("15", "20"))
    before = contents(used_home)
    with pytest.raises(ClinicError, match="was edited"), demo_clinic(used_home, SMALL_CLINIC):
        pass
    assert contents(used_home) == before


def test_two_demos_do_not_share_a_folder(used_home):
    with demo_clinic(used_home, SMALL_CLINIC) as running:
        store_one(running, "simulated")
        with pytest.raises(ClinicError, match="Another demo"), demo_clinic(used_home, SMALL_CLINIC):
            pass
        assert stored_counts(running.warehouse)["appointments"] == 1


def test_the_database_of_the_environment_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("CLINICLOOP_DATABASE_URL", f"sqlite:///{tmp_path / 'real.sqlite'}")
    with demo_clinic(tmp_path / "demo", SMALL_CLINIC) as clinic:
        store_one(clinic, "simulated")
    assert [path.name for path in tmp_path.iterdir()] == ["demo"]


@pytest.mark.parametrize("name", ["clinic.toml", "warehouse.sqlite"])
def test_a_real_clinic_is_left_untouched(tmp_path, name):
    (tmp_path / name).write_text("real")
    with pytest.raises(ClinicError, match="did not make"), demo_clinic(tmp_path, SMALL_CLINIC):
        pass
    assert contents(tmp_path) == {name: b"real"}


def test_a_file_given_as_home_is_one_clear_line(home):
    result = run_clinicloop(home / "clinic.toml", "demo", "--no-serve")
    assert result.returncode == 1
    (line,) = result.stderr.splitlines()
    assert "give another folder" in line


def test_a_busy_port_is_reported_before_any_work(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = run_clinicloop(tmp_path, "demo", "--port", taken.getsockname()[1])
    assert result.returncode == 1
    assert "choose another --port" in result.stderr
    assert not contents(tmp_path)
