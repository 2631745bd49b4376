"""`clinicloop airflow`: the DAGs under a private Airflow, or their folder for your own."""

from typing import TYPE_CHECKING, Annotated

import typer

from clinicloop.cli.options import open_clinic
from clinicloop.common.terminal import note, say

if TYPE_CHECKING:
    from clinicloop.orchestration.launcher import Running

commands = typer.Typer()


@commands.command()
def airflow(
    context: typer.Context,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The UI's port on 127.0.0.1; 0 picks a free one.")
    ] = 8080,
    dags_folder: Annotated[
        bool, typer.Option("--dags-folder", help="Print the folder of the DAG files, and exit.")
    ] = False,
) -> None:
    """Run the nightly DAGs and Airflow's UI on this machine, until Ctrl-C."""
    from clinicloop.orchestration import launcher

    if dags_folder:
        say(str(launcher.dags_folder()))
        return
    launcher.run_airflow(open_clinic(context).home, port, progress=note, ready=_say_how_to_log_in)
    note("Airflow has stopped.")


def _say_how_to_log_in(running: "Running") -> None:
    say(f"Airflow:   {running.url}")
    say(f"Log in as: {running.user}, password {running.password}")
    say(f"Dashboard: {running.dashboard_url}")
    note(f"Logs are in {running.folder}. Press Ctrl-C to stop.")
