"""The server's limits, and the headers in which a proxy names its user."""

from typing import Annotated

from pydantic import Field

from clinicloop.common.roles import Role
from clinicloop.settings.section import Section

_Header = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,80}$")]


class ServerSettings(Section):
    requests_per_minute: int = Field(3000, ge=1, le=10**7)
    failed_logins: int = Field(10, ge=1, le=1000)
    user_header: _Header = "X-Forwarded-User"
    role_header: _Header = "X-Forwarded-Groups"
    group_roles: dict[str, Role] = Field(default_factory=dict, max_length=200)
