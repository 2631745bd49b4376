from zoneinfo import ZoneInfo

import pytest

from clinicloop.api.fhir_parameters import Parameters
from clinicloop.common.errors import ClinicError

DENVER = ZoneInfo("America/Denver")


@pytest.mark.parametrize(
    ("start", "end", "first", "last"),
    [
        ("2028-02", "2028-02", "2028-02-01", "2028-02-29"),
        ("2026-11-20", "2026-12", "2026-11-20", "2026-12-31"),
        ("2027", "2027", "2027-01-01", "2027-12-31"),
    ],
)
def test_a_month_or_a_year_is_all_of_its_days(start, end, first, last):
    period = Parameters.of_query([("start", start), ("end", end)]).period(DENVER)
    assert period == {"start": f"{first}T00:00:00-07:00", "end": f"{last}T23:59:59-07:00"}


@pytest.mark.parametrize("start", ["2026-13", "0001", "2026-3"])
def test_a_month_or_a_year_that_is_none_is_refused(start):
    with pytest.raises(ClinicError, match="start"):
        Parameters.of_query([("start", start), ("end", "2027")]).window(DENVER)
