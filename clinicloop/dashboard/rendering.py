"""Templates to pages. Every value is escaped and printable, and a missing one is an error."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined, pass_context
from jinja2.runtime import Context
from markupsafe import Markup

from clinicloop.booking.layout import clock
from clinicloop.common.messages import PLAIN, Message
from clinicloop.common.terminal import listed, printable
from clinicloop.dashboard import wording
from clinicloop.planning import gains
from clinicloop.settings.clinic import Settings


@pass_context
def _money(context: Context, value: float | None, decimals: int = 0, signed: bool = False) -> str:
    if value is None:
        return wording.UNKNOWN
    settings: Settings = context["settings"]
    amount = settings.money.amount(value, signed=signed, decimals=decimals)
    return amount.replace("-", "\N{MINUS SIGN}")


@pass_context
def _provider(context: Context, calendar: str) -> str:
    settings: Settings = context["settings"]
    return settings.display_name(calendar)


@pass_context
def _whose(context: Context, calendar: str) -> str:
    """The end of the heading of a page about one provider, where there are several."""
    settings: Settings = context["settings"]
    return f": {settings.display_name(calendar)}" if len(settings.calendars) > 1 else ""


@pass_context
def _plain(context: Context, message: Message | Exception | str) -> Markup:
    """A message in the clinic's words, with each provider under their display name."""
    settings: Settings = context["settings"]

    def name_calendar(name: str) -> str:
        is_one_of_many = name in settings.calendars and len(settings.calendars) > 1
        return settings.display_name(name) if is_one_of_many else "The clinic"

    return wording.commands(Message.of(message).text(PLAIN._replace(name_calendar=name_calendar)))


_TEMPLATES = Environment(
    loader=PackageLoader("clinicloop.dashboard"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.globals.update(words=wording, scoring=gains)
_TEMPLATES.filters.update(
    ago=wording.ago,
    asdict=asdict,
    clock=clock,
    commands=wording.commands,
    counted=wording.counted,
    day=wording.day,
    label=wording.label,
    listed=lambda phrases: listed(list(phrases)),
    measured=wording.measured,
    moment=wording.moment,
    money=_money,
    number=wording.number,
    percent=wording.percent,
    plain=_plain,
    provider=_provider,
    signed=wording.signed,
    whose=_whose,
)


def render(template: str, values: Mapping[str, Any], status: int = 200) -> HTMLResponse:
    page = _TEMPLATES.get_template(template).render(values)
    return HTMLResponse(printable(page), status, headers={"Cache-Control": "no-store"})
