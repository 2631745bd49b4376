"""What all tables of clinic.toml share."""

from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

Amount = Annotated[float, Field(ge=0, le=1e9)]
# For a list of texts, which may be written as just its one text.
OneOrList = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
Texts = Annotated[tuple[str, ...], OneOrList]


def check_timezone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f'{name!r} is not a time zone; use an IANA name such as "America/Denver"'
        ) from None


TimeZone = Annotated[str, AfterValidator(check_timezone)]


class Section(BaseModel):
    """A table of clinic.toml, checked on construction. A misspelt key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
