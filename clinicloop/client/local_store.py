"""Where a client keeps policies and unsent reports: a folder, or else memory."""

import os
import tempfile
from pathlib import Path


class LocalStore:
    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._memory: dict[str, bytes] = {}
        if folder:
            folder.mkdir(parents=True, exist_ok=True)

    def get(self, name: str) -> bytes | None:
        if self._folder is None:
            return self._memory.get(name)
        try:
            return (self._folder / name).read_bytes()
        except FileNotFoundError:
            return None

    def put(self, name: str, content: bytes) -> None:
        """Stores the content whole or not at all, even through a crash."""
        if self._folder is None:
            self._memory[name] = content
            return
        with tempfile.NamedTemporaryFile(dir=self._folder, suffix=".part", delete=False) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        Path(file.name).replace(self._folder / name)

    def remove(self, name: str) -> None:
        if self._folder is None:
            self._memory.pop(name, None)
        else:
            (self._folder / name).unlink(missing_ok=True)

    def names(self, prefix: str) -> list[str]:
        names = [path.name for path in self._folder.iterdir()] if self._folder else self._memory
        return sorted(name for name in list(names) if name.startswith(prefix))
