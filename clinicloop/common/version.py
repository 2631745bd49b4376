"""The version of the code, which keys stored solves and comparisons and is in every policy."""

import os
from functools import cache
from hashlib import sha256
from pathlib import Path

RELEASE = "0.1.0"  # as in pyproject.toml
_PACKAGES = ("clinicloop", "dags", "estimation", "ingest", "solver")
_SOURCE_SUFFIXES = (".css", ".html", ".js", ".json", ".py", ".svg", ".toml")


@cache
def code_version(root: Path = Path(__file__).parents[2]) -> str:
    """The release and a digest of the source, such as 0.1.0+3f9c2a71d0be.

    The same source gives the same version in a clone and in a wheel, with either kind of line end.
    """
    digest = sha256()
    for name, path in sorted(source_files(root).items()):
        content = path.read_bytes().replace(b"\r\n", b"\n")
        digest.update(os.fsencode(f"{name}\0{len(content)}\0") + content)
    return f"{RELEASE}+{digest.hexdigest()[:12]}"


def source_files(root: Path) -> dict[str, Path]:
    """The packages' files under `root`, by their paths in a clone."""
    found = {}
    for package in _PACKAGES:
        # A wheel has the DAG files inside clinicloop, and any beside it are another project's.
        if package == "dags" and (root / "clinicloop/dags").is_dir():
            continue
        for folder, inner, files in os.walk(root / package):
            inner[:] = [name for name in inner if not name.startswith((".", "__pycache__"))]
            place = Path(folder).relative_to(root).as_posix().replace("clinicloop/dags", "dags")
            for name in files:
                if name.endswith(_SOURCE_SUFFIXES) and not name.startswith("."):
                    found[f"{place}/{name}"] = Path(folder, name)
    return found
