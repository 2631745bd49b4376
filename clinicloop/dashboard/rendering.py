"""Templates to pages. Every value is escaped and printable, and a missing one is an error."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined, pass_context
from jinja2.runtime import Context
from markupsafe import Markup

from clinicloop.booking.layout import clock
from clinicloop.common.terminal import printable
from clinicloop.dashboard import wording
from clinicloop.health.words import in_clinic_words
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
def _plain(context: Context, message: str) -> Markup:
    return wording.commands(in_clinic_words(message, context["settings"]))


_TEMPLATES = Environment(
    loader=PackageLoader("clinicloop.dashboard"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.globals.update(words=wording)
_TEMPLATES.filters.update(
    ago=wording.ago,
    asdict=asdict,
    clock=clock,
    commands=wording.commands,
    counted=wording.counted,
    day=wording.day,
    day_ranges=wording.day_ranges,
    label=wording.label,
    measured=wording.measured,
    moment=wording.moment,
    money=_money,
    number=wording.number,
    percent=wording.percent,
    plain=_plain,
    provider=_provider,
    signed=wording.signed,
)


def render(template: str, values: Mapping[str, Any], status: int = 200) -> HTMLResponse:
    page = _TEMPLATES.get_template(template).render(values)
    return HTMLResponse(printable(page), status, headers={"Cache-Control": "no-store"})
