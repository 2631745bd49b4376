"""Reading clinic.toml, as editors really save it."""

import codecs
import difflib
import tomllib
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from clinicloop.errors import ClinicError
from clinicloop.settings.clinic import Settings

SETTINGS_FILE = "clinic.toml"
MAX_SETTINGS_BYTES = 8 * 2**20


def load_settings(home: Path) -> Settings:
    path = home / SETTINGS_FILE
    try:
        with path.open("rb") as file:
            content = file.read(MAX_SETTINGS_BYTES + 1)
    except (FileNotFoundError, NotADirectoryError):
        raise ClinicError(
            f"No {SETTINGS_FILE} in {home}; run `clinicloop init`, or point --home at its folder."
        ) from None
    except OSError as error:
        raise ClinicError(f"Cannot read {path}: {error.strerror}.") from None
    if len(content) > MAX_SETTINGS_BYTES:
        raise ClinicError(f"{path} is larger than 8 MiB; is it the right file?")
    return parse_settings(_decode(content, path), str(path))


def parse_settings(text: str, source: str = SETTINGS_FILE) -> Settings:
    try:
        return Settings.model_validate(tomllib.loads(text))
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


def _decode(content: bytes, path: Path) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        try:
            text = content.decode("cp1252")  # Notepad's "ANSI" in Western locales
        except UnicodeDecodeError:
            raise ClinicError(f"{path} is in an unknown encoding; save it as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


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
