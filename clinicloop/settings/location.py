"""Where the clinic is, for the booking sites that list its Slots."""

from typing import Annotated

from pydantic import Field

from clinicloop.settings.section import Section, Texts

_Text = Annotated[str, Field(max_length=200)]


class LocationSettings(Section):
    name: _Text = "The clinic"
    lines: Texts = ()
    city: _Text = ""
    state: _Text = ""
    postal_code: _Text = ""
    country: _Text = ""
    phone: _Text = ""
    url: _Text = ""
