from types import SimpleNamespace

from clinicloop.planning.gains import gain_between, gain_in_words, revenue_note, score_note
from clinicloop.settings.file import parse_settings
from clinicloop.settings.policy import MoneySettings
from tests.clinicloop.histories import QUICK_CLINIC


def test_a_gain_is_told_in_its_own_units_and_never_as_the_score():
    base = {"seen": 20, "revenue": 2000, "overtime_minutes": 9, "mean_wait_minutes": 5, "profit": 0}
    own = base | {"seen": 21.26, "revenue": 3410, "mean_wait_minutes": 6.2, "profit": 777}
    assert gain_in_words(gain_between(own, base), MoneySettings(currency="£"), "a day") == (
        "1.3 more patients seen a day and £1,410 more revenue a day, but waits 1.2 minutes longer"
    )
    del base["revenue"]
    assert gain_between(own, base).keys() == {"seen", "overtime_minutes", "wait_minutes", "profit"}


def test_a_default_price_is_called_a_default():
    assert "All these prices are defaults" in score_note(MoneySettings())
    note = score_note(MoneySettings(currency="$", overtime_cost_per_minute=8))
    assert "$8 for a minute of overtime, $1 for a minute of waiting (a default)" in note
    assert "another provider" not in note


def test_revenue_is_called_a_default_while_any_visit_type_has_no_fee():
    def note(text="", **fees):
        types = {name: SimpleNamespace(revenue=fee) for name, fee in fees.items()}
        return revenue_note(
            parse_settings(f"{QUICK_CLINIC}\n{text}"), [SimpleNamespace(complaints=types)]
        )

    assert "a default of 100 a visit" in note(cough=None)
    assert "some visit types" in note(cough=None, rash=80)
    assert note(rash=80) is None
    assert note("[complaints.cough]\nrevenue = 70", cough=None, rash=80) is None
    assert note("[money]\nrevenue_per_visit = 100", cough=None) is None
