from datetime import date

from hypothesis import given
from hypothesis import strategies as st

from clinicloop.orchestration.batches import split_into_batches

MONDAY, TUESDAY = date(2025, 3, 10), date(2025, 3, 11)


def names(nights, most=1024):
    return [batch["name"] for batch in split_into_batches(nights, most)]


def test_a_task_is_named_by_its_calendar_and_its_night():
    assert names([("west", MONDAY), ("east", MONDAY)]) == [
        "east through 2025-03-10",
        "west through 2025-03-10",
    ]
    assert names([("a", TUESDAY), ("a", MONDAY), ("a", MONDAY)]) == [
        "a through 2025-03-10",
        "a through 2025-03-11",
    ]


def test_ten_thousand_calendars_fit_under_airflows_cap():
    batches = split_into_batches([(f"c{number:05}", MONDAY) for number in range(10_000)], 1024)
    assert len(batches) == 1024
    assert {len(batch["nights"]) for batch in batches} == {9, 10}
    assert batches[0]["name"] == "c00000 through 2025-03-10 to c00009 through 2025-03-10"


@given(
    st.lists(st.tuples(st.sampled_from("abcdefg"), st.dates(MONDAY, date(2025, 3, 20)))),
    st.integers(1, 12),
)
def test_every_night_is_in_one_batch_in_order(nights, most):
    batches = split_into_batches(nights, most)
    assert len(batches) == min(most, len(set(nights)))
    placed = [
        (n["calendar"], date.fromisoformat(n["through"])) for b in batches for n in b["nights"]
    ]
    assert placed == sorted(set(nights))
