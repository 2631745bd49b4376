"""The steps of a night. The command line and the DAGs call the same ones."""
