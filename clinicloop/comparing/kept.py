"""Results of long work, kept as files so that a page and a command share them."""

import json
import logging
import tempfile
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Generic, TypeVar

from pydantic import BaseModel, ValidationError

from clinicloop import __version__
from clinicloop.clinic import Clinic

log = logging.getLogger(__name__)

FOLDER = Path(".cache", "comparisons")
MOST_KEPT = 200

Result = TypeVar("Result", bound=BaseModel)


class CachedResult(Generic[Result]):
    """One result's file. `inputs` must name all that it depends on, apart from the settings."""

    def __init__(self, clinic: Clinic, kind: type[Result], *inputs: object) -> None:
        # A dump of the settings would leave out goals, display names and the currency.
        rests_on = [__version__, repr(clinic.settings), inputs]
        self.key = sha256(json.dumps(rests_on, default=str).encode()).hexdigest()
        self._kind, self._path = kind, clinic.home / FOLDER / f"{kind.__name__}-{self.key}.json"

    def find(self) -> Result | None:
        with suppress(OSError, ValidationError):
            return self._kind.model_validate_json(self._path.read_bytes())
        return None

    def keep(self, result: Result) -> Result:
        """Stores a result and returns it. In a read-only home the work is simply done again."""
        folder = self._path.parent
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
                file.write(result.model_dump_json().encode())
            Path(file.name).replace(self._path)
            for old in sorted(folder.iterdir(), key=lambda path: path.stat().st_mtime)[:-MOST_KEPT]:
                old.unlink(missing_ok=True)
        except OSError as error:
            log.info("The result is not kept in %s: %s.", folder, error.strerror)
        return result
