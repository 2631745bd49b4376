"""Whatever the layout, the settings that are written give back the clinic that was exported."""

from zoneinfo import ZoneInfo

import pytest

from clinicloop.intake.importing import Choices, read_export
from clinicloop.intake.starting.findings import study_export
from clinicloop.intake.starting.writing import settings_text
from clinicloop.settings.file import parse_settings
from clinicloop.settings.hours import WEEKDAYS
from ingest.files.reading import records_of
from tests.clinicloop.intake.starting.exports import PATIENTS_MARKS, Layout, practice

ZONE = ZoneInfo("Europe/Berlin")


def started(path, zone=ZONE):
    """The text of clinic.toml, its settings, and the records that `import` then reads."""
    text = str(settings_text(study_export(path, zone, {})))
    settings = parse_settings(text)
    return text, settings, list(records_of(read_export(settings, path, Choices())))


def local(moment):
    return moment and moment.astimezone(ZONE).replace(tzinfo=None)


def check(layout, clinic, folder):
    text, settings, records = started(layout.save(folder, clinic.visits))
    has = set(layout.columns)

    assert sorted(
        (
            *(local(each.start), each.calendar, each.complaint, each.status),
            *map(str, (each.booked_minutes, local(each.requested_at), local(each.arrived_at))),
            *map(str, (local(each.consult_start), local(each.consult_end))),
        )
        for each in records
    ) == sorted(
        (
            *(visit.start, visit.provider, layout.kind(visit), layout.status(visit)),
            str(float(visit.minutes) if has & {"end", "minutes"} else None),
            *(
                str(getattr(visit, name) if name in has else None)
                for name in ("asked", "arrived", "began", "ended")
            ),
        )
        for visit in clinic.visits
    )
    if "id" in has and layout.language != "opaque":
        assert {each.appointment_id for each in records} == {str(v.number) for v in clinic.visits}
    else:
        assert all(each.appointment_id.startswith("row-") for each in records)
    assert {
        own.display_name: (
            own.providers,
            own.slot_minutes,
            {WEEKDAYS.index(day): own.sessions(day) for day in own.hours},
        )
        for own in settings.calendars.values()
    } == {name: (1, clinic.slot, hours) for name, hours in clinic.hours.items()}
    assert set(settings.complaints) == set(map(layout.kind, clinic.visits))
    assert not [mark for mark in PATIENTS_MARKS if mark in text.lower()]


@pytest.mark.parametrize("seed", range(30))
def test_a_drawn_layout_gives_back_its_clinic(seed, tmp_path):
    check(Layout.drawn(seed), practice(seed), tmp_path)


@pytest.mark.parametrize("start", ["when", "day clock"])
def test_a_workbook_with_real_dates_and_times(start, tmp_path):
    columns = f"patient born {start} end provider kind status asked arrived began ended".split()
    check(Layout(columns, "de", delimiter="xlsx", titles=[["Praxis"], []]), practice(1), tmp_path)
