import pytest

from clinicloop.common.errors import ClinicError
from clinicloop.settings.file import load_settings, parse_settings
from tests.conftest import SMALL_CLINIC

FRENCH = SMALL_CLINIC + '[complaints."céphalée"]\naliases = ["mal de tête"]\n'
UKRAINIAN = SMALL_CLINIC + '[complaints."кашель"]\n'


@pytest.mark.parametrize(
    "content",
    [
        FRENCH.encode().replace("ê".encode(), b"\xea"),
        FRENCH.replace(" = ", "\xa0= ").encode(),
        f"```toml\n{FRENCH}```\n".encode(),
        FRENCH.encode() + "# кашель\n".encode("cp1251"),
    ],
    ids=["one ANSI letter", "no-break spaces", "code fence", "foreign comment"],
)
def test_settings_that_were_pasted_or_edited_twice(home, content):
    (home / "clinic.toml").write_bytes(content)
    assert load_settings(home) == parse_settings(FRENCH)


def test_ansi_is_the_code_page_of_the_clinics_zone_or_is_refused(home):
    local = UKRAINIAN.replace("America/Denver", "Europe/Kyiv")
    (home / "clinic.toml").write_bytes(local.encode("cp1251"))
    assert list(load_settings(home).complaints) == ["кашель"]
    (home / "clinic.toml").write_bytes(UKRAINIAN.encode("cp1251"))
    with pytest.raises(ClinicError, match="save it as UTF-8"):
        load_settings(home)


def test_the_txt_that_notepad_adds_is_pointed_out(home):
    (home / "clinic.toml").rename(home / "clinic.toml.txt")
    with pytest.raises(ClinicError, match=r"there is clinic\.toml\.txt; rename it"):
        load_settings(home)
