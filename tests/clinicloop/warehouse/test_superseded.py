from datetime import date, timedelta

import pytest
from sqlalchemy import select, text

from clinicloop.booking.layout import DayLayout
from clinicloop.common.errors import NotFoundError
from clinicloop.policies import catalog
from clinicloop.policies.overrides import roll_back
from clinicloop.warehouse.policies.candidates import Candidate, put_candidates, remember_solution
from clinicloop.warehouse.policies.documents import get_document, put_document
from clinicloop.warehouse.policies.nights import record_night
from clinicloop.warehouse.policies.superseded import prune_superseded
from clinicloop.warehouse.policies.versions import add_version, select_versions, set_live
from clinicloop.warehouse.tables import policies as tables
from tests.clinicloop.conftest import THROUGH, days_later, night, sqlite_only
from tests.clinicloop.histories import QUICK_CLINIC, store_history

KEEP = 15


def day(number):
    return date(2026, 1, 1) + timedelta(days=number)


def publish(clinic, numbers, state="published"):
    """Each night has its own documents, and a version for each of the next three days."""
    sessions, providers = clinic.settings.opening("main", day(12))
    layout = DayLayout.of_sessions(sessions, 15, providers).model_dump(mode="json")
    timeline = {
        "advance_steps": 1,
        "advance_requests": 0,
        "days_ahead": [],
        "days_ahead_assumed": 1,
    }
    plan = {"layout": layout, "timeline": timeline, "timezone": "UTC", "complaint_spellings": {}}
    with clinic.warehouse.write() as connection:
        for number in numbers:
            estimate, solution, context = (
                put_document(connection, {kind: number} | plan)
                for kind in ("estimate", "solution", "context")
            )
            accepted = estimate if state == "published" else None
            estimates = {"estimate": estimate, "accepted_estimate": accepted}
            record_night(connection, "main", day(number), state, **estimates)
            candidate = Candidate("main", day(number), day(number + 1), None, solution, context)
            put_candidates(connection, "main", day(number), [candidate])
            remember_solution(connection, str(number), solution)
            for ahead in (1, 2, 3):
                version = add_version(connection, candidate, day(number + ahead), "solved")
                set_live(connection, "main", day(number + ahead), version)


def stored(clinic, kind):
    with clinic.warehouse.read() as connection:
        digests = connection.scalars(select(tables.documents.c.digest)).all()
        found = [get_document(connection, digest) for digest in digests]
    return sorted(document[kind] for document in found if kind in document)


def numbers(clinic, number):
    return [each.version for each in catalog.versions(clinic, "main", day(number))]


def live(clinic):
    with clinic.warehouse.read() as connection:
        return select_versions(connection, "main", date.min, date.max, live=True)


def test_old_days_keep_what_was_live_and_recent_ones_keep_all(clinic):
    publish(clinic, range(31))
    with clinic.warehouse.write() as connection:
        set_live(connection, "main", day(5), 1)
        set_live(connection, "main", day(6), 3, pinned=True)
    before = live(clinic)

    deleted = prune_superseded(clinic.warehouse, KEEP, day(30))

    assert live(clinic) == before
    kept = {number: numbers(clinic, number) for number in (4, 5, 6, 14, 15, 31)}
    assert kept == {4: [3], 14: [3]} | {number: [1, 2, 3] for number in (5, 6, 15, 31)}
    assert stored(clinic, "estimate") == list(range(15, 31))
    assert stored(clinic, "solution") == list(range(31))
    assert deleted == {"versions": 21, "nights": 15, "documents": 15}
    assert prune_superseded(clinic.warehouse, KEEP, day(30)) == {}


def test_a_document_stays_while_any_column_holds_its_digest(clinic):
    publish(clinic, [30])
    with clinic.warehouse.write() as connection:
        unused, linked, bare = (put_document(connection, {"other": n}) for n in range(3))
        remember_solution(connection, "unused", unused)
        columns = "linked TEXT REFERENCES documents (digest), bare VARCHAR(64)"
        connection.execute(text(f"CREATE TABLE later ({columns})"))
        connection.execute(text(f"INSERT INTO later VALUES ('{linked}', NULL), (NULL, '{bare}')"))
    prune_superseded(clinic.warehouse, KEEP, day(30))
    assert stored(clinic, "other") == [1, 2]


@sqlite_only
def test_the_newest_nights_and_the_last_good_one_outlast_any_age(clinic):
    publish(clinic, range(3))
    assert prune_superseded(clinic.warehouse, KEEP, day(400)) == {}
    publish(clinic, [30], "held")
    prune_superseded(clinic.warehouse, KEEP, day(400))
    assert stored(clinic, "estimate") == [2, 30]


@sqlite_only
def test_nothing_goes_while_a_night_is_under_way(clinic):
    publish(clinic, [0, 30])
    publish(clinic, [1], "solved")
    assert prune_superseded(clinic.warehouse, KEEP, day(30)) == {}


@sqlite_only
def test_a_pruned_day_keeps_its_numbers_and_can_be_rolled_back(clinic):
    publish(clinic, range(31))
    prune_superseded(clinic.warehouse, KEEP, day(30))
    assert catalog.chosen_version(clinic, "main", day(12), 3).through == day(11)
    with pytest.raises(NotFoundError, match=r"no version 1 .* its versions are 3\."):
        catalog.chosen_version(clinic, "main", day(12), 1)
    ((_, restored),) = roll_back(clinic, "main", day(12))
    assert (restored.version, restored.through) == (4, day(4))


@sqlite_only
@pytest.mark.slow
def test_a_night_prunes_and_every_past_day_still_opens(published, open_clinic):
    clinic = open_clinic(f"keep_superseded_days = {KEEP}\n{QUICK_CLINIC}")
    store_history(clinic, days_later(1), days_later(21))
    night(clinic, days_later(21))
    served = [catalog.load_document(clinic, version) for version in live(clinic)]
    night(clinic, days_later(21))
    with clinic.warehouse.read() as connection:
        assert THROUGH not in connection.scalars(select(tables.nights.c.through)).all()
    assert [catalog.load_document(clinic, version) for version in live(clinic)] == served
