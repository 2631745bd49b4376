"""The report of a night, which the command, Airflow's logs and the dashboard all show."""
