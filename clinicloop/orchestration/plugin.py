"""The link from Airflow's navigation bar to the dashboard."""

import os

from airflow.plugins_manager import AirflowPlugin

DEFAULT_DASHBOARD_URL = "http://127.0.0.1:8000/"


class ClinicloopPlugin(AirflowPlugin):
    name = "clinicloop"
    # With no url_route the dashboard opens in a tab of its own, behind its own login.
    external_views = [  # noqa: RUF012
        {
            "name": "Clinic dashboard",
            "href": os.environ.get("CLINICLOOP_DASHBOARD_URL") or DEFAULT_DASHBOARD_URL,
            "destination": "nav",
            "nav_top_level": True,
        }
    ]
