"""What clinicloop adds to Airflow's UI: links to the dashboard, and a note on each run."""

import os

from airflow.plugins_manager import AirflowPlugin

from clinicloop.orchestration import run_notes

DEFAULT_DASHBOARD_URL = "http://127.0.0.1:8000/"

_DASHBOARD = os.environ.get("CLINICLOOP_DASHBOARD_URL") or DEFAULT_DASHBOARD_URL
_LINKS = {
    "Clinic dashboard": _DASHBOARD,
    "Last night's report": f"{_DASHBOARD.rstrip('/')}/dashboard/night",
}


class ClinicloopPlugin(AirflowPlugin):
    name = "clinicloop"
    listeners = [run_notes]  # noqa: RUF012
    # With no url_route a page opens in a tab of its own, behind its own login. It must be in a
    # menu, since in the bar itself Airflow 3.3 draws such a link as a button that does nothing.
    external_views = [  # noqa: RUF012
        {"name": title, "href": address, "destination": "nav", "category": "browse"}
        for title, address in _LINKS.items()
    ]
