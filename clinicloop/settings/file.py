"""Reading clinic.toml, as editors really save it."""

import codecs
import difflib
import json
import re
import tomllib
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from clinicloop.common.errors import ClinicError
from clinicloop.settings.clinic import Settings
from ingest.files.charsets import assume_charset, is_undecoded, wide_encoding

SETTINGS_FILE = "clinic.toml"
MAX_SETTINGS_BYTES = 8 * 2**20

_TIMEZONE = re.compile(r"""timezone\s*=\s*["']([\w/]+)""")
# What comes along with text copied from a web page.
_PASTED = re.compile(r"[\xa0\u200b\u202f\u3000\ufeff]|^```\w*$", re.MULTILINE)


def load_settings(home: Path) -> Settings:
    path = home / SETTINGS_FILE
    try:
        with path.open("rb") as file:
            content = file.read(MAX_SETTINGS_BYTES + 1)
    except (FileNotFoundError, NotADirectoryError):
        raise ClinicError(_absent(home)) from None
    except OSError as error:
        raise ClinicError(f"Cannot read {path}: {error.strerror}.") from None
    if len(content) > MAX_SETTINGS_BYTES:
        raise ClinicError(f"{path} is larger than 8 MiB; is it the right file?")
    return parse_settings(_decode(content, path), str(path))


def parse_settings(text: str, source: str = SETTINGS_FILE) -> Settings:
    try:
        return Settings.model_validate(_parse_toml(text, source))
    except tomllib.TOMLDecodeError as error:
        curly = any(quote in text for quote in "\u201c\u201d\u2018\u2019")
        remedy = "use straight quotes" if curly else "correct that line"
        raise ClinicError(f"{source} is not valid TOML: {error}; {remedy}.") from None
    except RecursionError:
        raise ClinicError(f"{source} is nested too deeply; is it the right file?") from None
    except ValidationError as error:
        # A misspelt key also shows up as a missing one; the misspelling is the cause.
        first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise ClinicError(f"{source}: {_describe(dict(first))}") from None


def _absent(home: Path) -> str:
    """The message for a missing clinic.toml. Notepad may have added .txt, which Windows hides."""
    for path in home.glob("[cC][lL][iI][nN][iI][cC].*"):
        if path.name.lower() in (SETTINGS_FILE, f"{SETTINGS_FILE}.txt") and path.is_file():
            return f"No {SETTINGS_FILE} in {home}, but there is {path.name}; rename it."
    return (
        f"No {SETTINGS_FILE} in {home}; run `clinicloop init` with --from and an export of your "
        "appointments, or point --home at its folder."
    )


def _decode(content: bytes, path: Path) -> str:
    if wide := wide_encoding(content[:4096]):
        try:
            text = content.decode(wide)
        except UnicodeDecodeError:
            raise ClinicError(f"{path} is not whole {wide} text; save it as UTF-8.") from None
    else:
        zone = _TIMEZONE.search(content.decode("latin-1"))
        plain = content.removeprefix(codecs.BOM_UTF8)
        charset = assume_charset(plain, zone[1] if zone else "", marked_utf8=plain != content)
        text = plain.decode(charset.encoding, charset.errors)
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _parse_toml(text: str, source: str) -> dict[str, Any]:
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        document = tomllib.loads(_PASTED.sub(" ", text))
    # In a comment, bytes of an unknown code page do no harm.
    if is_undecoded(text) and is_undecoded(json.dumps(document, ensure_ascii=False, default=str)):
        raise ClinicError(f"{source} is in an unknown encoding; save it as UTF-8.")
    return document


def _describe(problem: dict[str, Any]) -> str:
    location = [str(part) for part in problem["loc"] if part != "[key]"]
    key = ".".join(location)
    if problem["type"] == "extra_forbidden":
        close = difflib.get_close_matches(location[-1], _keys_beside(location), n=1)
        remedy = f"did you mean {close[0]}?" if close else "remove it, or move it to its table."
        return f"{key} is not a setting; {remedy}"
    if problem["type"] == "missing":
        return f"{key} is missing; add it."
    if problem["type"] == "value_error":
        return f"{key}: {problem['ctx']['error']}.".removeprefix(": ")
    message = problem["msg"].replace("Input should", "should")
    return f"{key} {message[0].lower()}{message[1:]}, not {repr(problem['input'])[:60]}."


def _keys_beside(location: list[str]) -> list[str]:
    section: type[BaseModel] = Settings
    for part in location[:-1]:
        if field := section.model_fields.get(part):
            for kind in (field.annotation, *get_args(field.annotation)):
                if isinstance(kind, type) and issubclass(kind, BaseModel):
                    section = kind
    return list(section.model_fields)
