"""What Airflow needs around the pipeline's steps: tasks' bodies, alerts, a plugin, a launcher."""
