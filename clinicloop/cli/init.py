"""Starting a clinic's home."""

from importlib.resources import files
from typing import Annotated

import typer

from clinicloop.cli.options import home_of
from clinicloop.common.errors import ClinicError
from clinicloop.common.terminal import say

commands = typer.Typer()

_STARTER_ZONE = "America/Denver"


@commands.command()
def init(
    context: typer.Context,
    timezone: Annotated[str, typer.Option(help="The clinic's IANA time zone.")] = _STARTER_ZONE,
) -> None:
    """Write a commented clinic.toml."""
    from clinicloop.settings.clinic import check_timezone
    from clinicloop.settings.file import SETTINGS_FILE

    try:
        check_timezone(timezone)
    except ValueError as error:
        raise ClinicError(f"--timezone {error}.") from None
    starter = files("clinicloop.settings").joinpath("starter.toml").read_text("utf-8")
    path = home_of(context) / SETTINGS_FILE
    if path.exists():
        raise ClinicError(f"{path} exists already; edit it, or give another --home.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(starter.replace(_STARTER_ZONE, timezone), "utf-8")
    except OSError as error:
        raise ClinicError(f"Cannot write {path}: {error.strerror}; give another --home.") from None
    say(f"Wrote {path}. Set its time zone ({timezone}) and hours, then `clinicloop import FILE`.")
