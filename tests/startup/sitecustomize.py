"""Run by each Python that a test starts, above all Airflow's many processes."""

import gc

gc.set_threshold(50_000)
