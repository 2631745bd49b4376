import re
from datetime import date

import pytest

from clinicloop.common.errors import ClinicError, NotFoundError
from clinicloop.settings.file import load_settings, parse_settings
from tests.conftest import SMALL_CLINIC, run_clinicloop

ACCENTED = SMALL_CLINIC + '[complaints."tosse crônica"]\naliases = ["Tosse"]\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_every_way_notepad_saves_gives_the_same_settings(home, encoding):
    (home / "clinic.toml").write_bytes(ACCENTED.replace("\n", "\r\n").encode(encoding))
    assert load_settings(home) == parse_settings(ACCENTED)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("America/Denver", "Denver", "timezone: 'Denver' is not a time zone"),
        ("America/Denver", "America", "timezone: 'America' is not a time zone"),
        ('timezone = "America/Denver"', "", "timezone is missing"),
        ("providers = 1", "providers = 0", "calendars.main.providers should be greater"),
        ("providers = 1", "provider = 1", "provider is not a setting; did you mean providers?"),
        ("hours =", "hour =", "did you mean hours?"),
        ("tue =", "tues =", "calendars.main.hours.tues should be 'mon'"),
        ("13:00-17:00", "17:00-13:00", "'17:00-13:00' must end after it starts"),
        ("13:00-17:00", "11:00-17:00", "hours.mon has spans that overlap"),
        ("13:00-17:00", "1pm-5pm", "'1pm-5pm' is not a span of hours"),
        ("13:00-17:00", "13:00-13:10", "shorter than slot_minutes"),
        ("providers = 1", 'closed = ["25/12"]', "'25/12' is not a date"),
        ("providers = 1", "providers = ", "not valid TOML"),
        ('"America/Denver"', "\u201cUTC\u201d", "use straight quotes"),
        ("calendars.main", 'calendars."a/b"', "a name has at most 64"),
        ("[calendars", "[money]\ndecline_cost = nan\n[calendars", "money.decline_cost should be"),
    ],
)
def test_a_wrong_setting_is_named_in_one_line(old, new, message):
    with pytest.raises(ClinicError, match=re.escape(message)) as raised:
        parse_settings(SMALL_CLINIC.replace(old, new))
    assert "\n" not in str(raised.value)


def test_one_alias_cannot_name_two_complaints():
    text = '[complaints.a]\naliases = ["x"]\n[complaints.b]\naliases = [" X "]'
    with pytest.raises(ClinicError, match="names both a and b"):
        parse_settings(SMALL_CLINIC + text)


def test_closures_are_dates_ranges_or_yearly():
    closed = 'closed = [2026-03-02, "2026-03-09..2026-03-16", "03-24"]\n'
    settings = parse_settings(closed + SMALL_CLINIC)
    days = settings.open_days("main", date(2026, 3, 1), date(2026, 3, 24))
    assert [day.day for day in days] == [3, 17, 23]
    assert not settings.sessions("main", date(2031, 3, 24))


def test_calendars_are_found_by_any_spelling():
    settings = parse_settings(SMALL_CLINIC)
    assert settings.calendar_name(None) == settings.calendar_name(" MAIN") == "main"
    assert settings.calendar_of_record("Practitioner/7") == "main"
    assert settings.calendar_of_record("annex") is None
    with pytest.raises(NotFoundError, match=r"'annex'; clinic\.toml has: main"):
        settings.calendar_name("annex")

    aliased = parse_settings(SMALL_CLINIC + 'aliases = ["7"]')
    assert aliased.calendar_of_record("Practitioner/7") == "main"
    assert aliased.calendar_of_record("Practitioner/8") is None


def test_init_writes_settings_that_load_and_never_overwrites(tmp_path):
    home = tmp_path / "new"
    assert run_clinicloop(home, "init", "--timezone", "Europe/Oslo").returncode == 0
    assert load_settings(home).timezone == "Europe/Oslo"
    again = run_clinicloop(home, "init")
    assert (again.returncode, "exists already" in again.stderr) == (1, True)
    assert load_settings(home).timezone == "Europe/Oslo"


def test_the_starter_files_commented_values_are_valid_and_its_defaults_true(tmp_path):
    run_clinicloop(tmp_path, "init")
    text = (tmp_path / "clinic.toml").read_text()
    plain = parse_settings(text)
    uncommented = parse_settings(re.sub(r"(?m)^# (\w+ = |\[)", r"\1", text))
    assert uncommented.zones
    for name in ("money", "booking"):
        assert getattr(uncommented, name) == getattr(plain, name)


def test_names_and_currency_are_shown_but_are_no_part_of_a_policy():
    text = 'timezone = "UTC"\n[calendars.a]\nhours = { mon = "08:00-12:00" }\n'
    plain = parse_settings(text)
    named = parse_settings(text + 'display_name = "Room A"\n[money]\ncurrency = "CHF"\n')
    assert [each.display_name("a") for each in (plain, named)] == ["a", "Room A"]
    assert named.display_name("gone") == "gone"
    assert named.model_dump() == plain.model_dump()
    assert named.money.amount(-1250.4) == "-CHF 1,250"
    assert [plain.money.amount(value, signed=True) for value in (3, -0.2)] == ["+3", "0"]
