"""Where the reference problems and public data sets are."""

import os
from pathlib import Path

PROBLEMS = Path(__file__).resolve().parents[1] / "tests" / "problems"


def reference_folder() -> Path | None:
    """The folder named by CLINICLOOP_REFERENCE (default ../shared), or None where it is absent."""
    default = Path(__file__).resolve().parents[2] / "shared"
    folder = Path(os.environ.get("CLINICLOOP_REFERENCE") or default).resolve()
    return folder if (folder / "data").is_dir() else None


ABSENT = "no reference folder; set CLINICLOOP_REFERENCE to use it"
