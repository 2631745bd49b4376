import os
import subprocess
import sys

import pytest

IMPORTING = """
import importlib, pkgutil, solver
for module in pkgutil.walk_packages(solver.__path__, "solver."):
    importlib.import_module(module.name)
from solver.profit import _pass_time
print(_pass_time.stats.cache_path)
"""


@pytest.mark.slow
def test_the_solver_is_imported_where_numba_has_no_folder_for_its_cache(tmp_path):
    # Permissions do not bind root, so the only place that Numba may try lies below a file.
    (tmp_path / "file").touch()
    nowhere = {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        "NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache"),
    }
    command = [sys.executable, "-c", IMPORTING]
    result = subprocess.run(command, env=os.environ | nowhere, capture_output=True, text=True)
    assert (result.stderr, result.stdout) == ("", "None\n")
