from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ingest.values.fields import FieldError
from ingest.values.times import as_written, optional_time
from tests.ingest.decoding import DENVER, denver, utc


@pytest.mark.parametrize(
    "written",
    [
        "2026-03-22T14:15",
        "2026-03-22 20:15:00Z",
        "2026-03-22T14:15:00.000-0600",
        "2026-03-22 14:15:00.0000000 -06:00",
        "2026-03-22T14:15:00-06:00[America/Denver]",
        "2026/3/22 14.15",
        "20260322T141500",
        "22.03.2026 14:15 Uhr",
        "22/03/26 14h15",
        "3/22/2026 2:15\u202fPM",
        "2:15 pm 3/22/2026",
        "22-MAR-26 02.15.00.000000 PM",
        "22MAR2026:14:15:00",
        "Sunday, March 22nd, 2026 at 2:15 p.m.",
        "Sun, 22 Mar 2026 20:15:00 GMT",
        "Sun Mar 22 14:15:00 2026",
        "Sun Mar 22 2026 14:15:00 GMT-0600 (Mountain Daylight Time)",
        "Sonntag, 22. März 2026 14:15",
        "dimanche 22 mars 2026 14h15",
        "domingo, 22 de março de 2026 14:15",
        "2026年3月22日 下午2:15",
        "/Date(1774210500000)/",
        1774210500,
        1774210500000,
    ],
)
def test_the_usual_spellings(written):
    assert optional_time("start", written, DENVER) == denver("2026-03-22 14:15")


@pytest.mark.parametrize(
    "written",
    [
        "2026-02-30 09:00",
        "2026-03-02 25:00",
        "2026-03-02 13:00 am",
        "2026-03-02 09:15 CST",
        "2 jui 2026",
        "0001-01-01T00:00+14:00",
        "9999-12-31",
        "09:15",
        12,
        1e300,
        True,
        ["2026-03-02"],
    ],
)
def test_what_is_no_time_is_refused(written):
    with pytest.raises(FieldError, match=r"^start "):
        optional_time("start", written, DENVER)


def test_day_and_month_are_never_guessed():
    with pytest.raises(FieldError, match="day-first or month-first"):
        optional_time("start", "01/02/2026 09:00", DENVER)


def test_when_the_clocks_change():
    assert optional_time("start", "2026-11-01 01:30", DENVER) == utc("2026-11-01 07:30")
    assert optional_time("start", "2026-03-08 02:30", DENVER) == denver("2026-03-08 03:30")


LAYOUTS = ["%d/%m/%Y %H:%M", "%d.%m.%y %H.%M", "%d %B %Y, %I:%M %p", "%a %b %d %Y %I:%M%p"]


@given(st.datetimes(datetime(1970, 1, 1), datetime(2068, 1, 1)), st.sampled_from(LAYOUTS))
def test_any_minute_survives_being_written(moment, layout):
    read = as_written("start", moment.strftime(layout), day_first=True)
    assert read == moment.replace(second=0, microsecond=0)


@given(st.from_regex(r"[0-9]{1,14}([-/.: T+][0-9apmz]{1,4}){0,6}", fullmatch=True) | st.floats())
def test_any_value_is_a_time_in_utc_or_a_named_fault(value):
    try:
        time = optional_time("start", value, DENVER)
    except FieldError:
        return
    assert time.tzinfo is UTC
