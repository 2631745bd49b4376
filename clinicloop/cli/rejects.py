"""`clinicloop rejects`."""

from typing import TYPE_CHECKING, Annotated

import typer

from clinicloop.cli.causes import cause_document, row_document, show_causes
from clinicloop.cli.options import JsonFlag, open_clinic
from clinicloop.common.errors import ClinicError
from clinicloop.common.terminal import note, say, say_json, say_table

if TYPE_CHECKING:
    from clinicloop.warehouse.records.rejects import Choice, StoredReject

commands = typer.Typer()
rejects = typer.Typer(
    help="List the messages and rows that could not be read; replay or dismiss them.",
    invoke_without_command=True,
)
commands.add_typer(rejects, name="rejects")

PAYLOAD_WIDTH = 60
GROUPED = 10_000

IdsArgument = Annotated[
    list[int] | None, typer.Argument(metavar="[ID]...", min=1, max=2**62, help="Default: all.")
]
SourceOption = Annotated[
    str | None, typer.Option(metavar="TEXT", help="Only where the topic or file's name has this.")
]


@rejects.callback()
def list_by_default(context: typer.Context) -> None:
    if context.invoked_subcommand is None:
        list_rejects(context)


@rejects.command("list")
def list_rejects(
    context: typer.Context,
    ids: IdsArgument = None,
    source: SourceOption = None,
    limit: Annotated[int, typer.Option(min=1, max=1_000_000, help="How many to show.")] = 50,
    as_json: JsonFlag = False,
) -> None:
    """Show each cause with its remedy, then the newest rejects. Name ids for whole payloads."""
    from clinicloop.intake.causes import by_cause
    from clinicloop.warehouse.records.rejects import count_rejects, newest_rejects

    clinic = open_clinic(context)
    choice = _choice(ids, source)
    total = count_rejects(clinic.warehouse, choice)
    grouped = newest_rejects(clinic.warehouse, choice, max(limit, GROUPED))
    causes = [cause_document(cause) for cause in by_cause(each.reject for each in grouped)]
    found = grouped[:limit]
    if as_json:
        say_json(
            {"total": total, "rejects": [_as_json(stored) for stored in found], "causes": causes}
        )
    elif not found:
        say("No rejects match." if ids or source else "No rejects.")
    else:
        if total > len(grouped):
            say(f"The causes of the newest {len(grouped):,}:")
        show_causes(causes, say, None)
        say()
        rows = [
            (
                str(stored.id),
                f"{stored.received_at.astimezone(clinic.settings.zone):%Y-%m-%d %H:%M:%S}",
                stored.reject.source + (f":{stored.reject.line}" if stored.reject.line else ""),
                stored.reject.reason,
                _text(stored) if ids else _shortened(_text(stored)),
            )
            for stored in found
        ]
        say_table(("Id", "Arrived", "Source", "Reason", "Payload"), rows, left=5)
        if total > len(found):
            note(f"The newest {len(found):,} of {total:,}; raise --limit for more.")


@rejects.command()
def replay(
    context: typer.Context,
    ids: IdsArgument = None,
    source: SourceOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Read rejects again after a change of settings or an upgrade, and store what now reads."""
    from clinicloop.intake.replaying import Replayer
    from clinicloop.warehouse.records.rejects import replay_rejects

    clinic = open_clinic(context)
    result = replay_rejects(
        clinic.warehouse, _choice(ids, source), Replayer(clinic.settings).decode
    )
    if as_json:
        say_json({"recovered": result.recovered, "still_rejected": result.still_rejected})
    else:
        say(f"{result.recovered:,} recovered, {result.still_rejected:,} still rejected.")


@rejects.command()
def dismiss(context: typer.Context, ids: IdsArgument = None, source: SourceOption = None) -> None:
    """Stop listing and counting rejects, such as the rows of a file since mended and imported."""
    from clinicloop.warehouse.records.rejects import dismiss_rejects

    count = dismiss_rejects(open_clinic(context).warehouse, _choice(ids, source))
    say(f"{count:,} dismissed.")


def _choice(ids: list[int] | None, source: str | None) -> "Choice":
    from clinicloop.warehouse.records.rejects import Choice

    if source and not source.isprintable():
        raise ClinicError("--source has characters that cannot be printed; give a plain part.")
    return Choice(ids or (), source)


def _text(stored: "StoredReject") -> str:
    return stored.reject.payload.decode(errors="backslashreplace")


def _shortened(text: str) -> str:
    line = " ".join(text[: 10 * PAYLOAD_WIDTH].split())
    return line if len(line) <= PAYLOAD_WIDTH else f"{line[: PAYLOAD_WIDTH - 3]}..."


def _as_json(stored: "StoredReject") -> dict[str, object]:
    return {
        "id": stored.id,
        "received_at": stored.received_at.isoformat(),
        **row_document(stored.reject),
        "payload": _text(stored),
    }
