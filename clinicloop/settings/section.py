"""What all tables of clinic.toml share."""

from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

Amount = Annotated[float, Field(ge=0, le=1e9)]
# For a list of texts, which may be written as just its one text.
OneOrList = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
Texts = Annotated[tuple[str, ...], OneOrList]


class Section(BaseModel):
    """A table of clinic.toml, checked on construction. A misspelt key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
