"""Stored policies outlive a new format version, and new keys in the layout."""

import pytest

from clinicloop.booking.day import DayPolicy
from clinicloop.booking.format import FORMAT_VERSION
from clinicloop.pipeline import steps
from clinicloop.policies.catalog import live_version, load_document
from clinicloop.warehouse.policies.documents import get_document, put_document
from clinicloop.warehouse.policies.versions import carry_forward
from tests.clinicloop.conftest import days_later, night, sqlite_only
from tests.clinicloop.histories import store_history

MONDAY = days_later(3)


def served_on(clinic, day):
    return load_document(clinic, live_version(clinic, "main", day))


def store_with_context(clinic, day, change):
    """Makes live a copy of the day's policy, as another release would have written it."""
    live = live_version(clinic, "main", day)
    with clinic.warehouse.write() as connection:
        context = get_document(connection, live.context)
        change(context)
        carry_forward(connection, live._replace(context=put_document(connection, context)), day)


@sqlite_only
def test_a_policy_is_served_under_the_version_that_it_was_stored_with(published, monkeypatch):
    store_with_context(published, MONDAY, lambda context: context.pop("format_version"))
    for module in ("booking.format", "planning.solving"):
        monkeypatch.setattr(f"clinicloop.{module}.FORMAT_VERSION", FORMAT_VERSION + 1)
    store_history(published, days_later(1), days_later(7))
    assert night(published, days_later(7)).held == []
    documents = [served_on(published, days_later(count)) for count in (3, 5, 10)]
    assert [each["format_version"] for each in documents] == [1, FORMAT_VERSION, FORMAT_VERSION + 1]
    for document in documents:
        assert DayPolicy.from_dict(document).recommend("cough").slots


@pytest.mark.parametrize("version", [0, FORMAT_VERSION + 1, "1", None])
def test_an_unknown_version_is_refused(served, coming_day, version):
    with pytest.raises(ValueError, match=r"format_version: .* upgrade clinicloop"):
        DayPolicy.from_dict(served_on(served, coming_day) | {"format_version": version})


@pytest.mark.parametrize(
    ("damage", "place"),
    [({"diary": {}}, "diary.policy"), ({"date": "soon"}, "date"), ({"timezone": "?"}, "timezone")],
)
def test_damage_is_named(served, coming_day, damage, place):
    with pytest.raises(ValueError, match=f"damaged at '{place}'; pull it again"):
        DayPolicy.from_dict(served_on(served, coming_day) | damage)


@sqlite_only
def test_a_layout_with_another_key_is_still_carried_forward(published):
    store_with_context(published, MONDAY, lambda context: context["layout"].update(rooms=1))
    steps.record_failure(published, "main", days_later(7), "solving", "It was killed.")
    assert live_version(published, "main", days_later(10)).origin == "carried"
