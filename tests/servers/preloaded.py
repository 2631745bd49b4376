"""What `commands.py` has loaded before it forks a command."""

import gc
import importlib

gc.disable()
for _name in (
    *("alembic.command", "psycopg", "rich.table", "scipy.stats", "clinicloop.api.server"),
    *("clinicloop.cli.main", "clinicloop.intake.listening", "clinicloop.pipeline.night"),
):
    importlib.import_module(_name)
# Numba does this before it loads its first kernel.
importlib.import_module("numba.core.registry").cpu_target.target_context.refresh()
gc.freeze()  # a collection would copy every page into the command's process
gc.enable()
