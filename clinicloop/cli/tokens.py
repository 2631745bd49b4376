"""Adding, listing and revoking the server's named tokens."""

from typing import Annotated

import typer

from clinicloop.cli.options import JsonFlag, open_clinic
from clinicloop.common.terminal import note, say, say_json, say_table

commands = typer.Typer()
tokens = typer.Typer(help="List, add and revoke the server's tokens.", invoke_without_command=True)
commands.add_typer(tokens, name="tokens")


@tokens.callback()
def list_by_default(context: typer.Context, as_json: JsonFlag = False) -> None:
    if context.invoked_subcommand is None:
        list_tokens(context, as_json=as_json)


@tokens.command("list")
def list_tokens(context: typer.Context, as_json: JsonFlag = False) -> None:
    """Show each token's name and role, but not its secret."""
    from clinicloop.warehouse.tokens import all_tokens

    clinic = open_clinic(context)
    with clinic.warehouse.read() as connection:
        found = all_tokens(connection)
    if as_json:
        say_json({"tokens": [token._asdict() for token in found]})
    elif not found:
        say("No named tokens. `clinicloop tokens add NAME --role ROLE` makes one.")
    else:
        zone = clinic.settings.zone
        rows = [
            [name, role, *(f"{at.astimezone(zone):%Y-%m-%d %H:%M}" if at else "" for at in times)]
            for _, name, role, *times in found
        ]
        say_table(["Name", "Role", "Added", "Revoked"], rows, left=4)


@tokens.command()
def add(
    context: typer.Context,
    name: Annotated[str, typer.Argument(help="The person or system, for the audit trail.")],
    role: Annotated[str, typer.Option(help="screen, desk, scheduler, manager, monitor or proxy.")],
) -> None:
    """Make a token, and print it once."""
    from clinicloop.warehouse.tokens import add_token, has_had_tokens

    warehouse = open_clinic(context).warehouse
    with warehouse.read() as connection:
        is_first = not has_had_tokens(connection)
    say(add_token(warehouse, name, role))
    note("Keep this token now: it cannot be shown again.")
    if is_first:
        note("From now on the server lets nobody in without a token.")


@tokens.command()
def revoke(
    context: typer.Context,
    name: Annotated[str, typer.Argument(help="As `clinicloop tokens` lists it.")],
) -> None:
    """End a token at once, and every session that was begun with it."""
    from clinicloop.warehouse.tokens import revoke_token

    say(f"Revoked {revoke_token(open_clinic(context).warehouse, name).name}.")
