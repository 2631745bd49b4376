"""A file's bytes, unpacked and within limits, as often as they are needed."""

import gzip
import hashlib
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from ingest.files.errors import FileError

MIB = 2**20
MAX_FILE_BYTES = 1024 * MIB
MAX_PIPED_BYTES = 64 * MIB
MAX_LINE_LENGTH = 4 * MIB
# Real exports pack about tenfold.
MAX_PACKING_RATIO = 200


def check_unpacked_size(unpacked: int, packed: int, limit: int) -> None:
    if unpacked > limit:
        raise FileError(f"it holds more than {limit // MIB:,} MiB; export a shorter period")
    if unpacked > 16 * MIB and unpacked > packed * MAX_PACKING_RATIO:
        raise FileError(
            f"it unpacks to over {MAX_PACKING_RATIO} times its size; "
            "if it is a real export, import it as plain CSV"
        )


class Source:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._piped: bytes | None = None
        if not path.is_file():
            with path.open("rb") as pipe:
                self._piped = pipe.read(MAX_PIPED_BYTES + 1)
            check_unpacked_size(len(self._piped), len(self._piped), MAX_PIPED_BYTES)
        with self._open_packed() as file:
            self.gzipped = file.read(2) == b"\x1f\x8b"
            self.size = file.seek(0, io.SEEK_END)
        check_unpacked_size(self.size, self.size, MAX_FILE_BYTES)
        if self.gzipped:
            self.size = self._unpacked_size()
        with self.open() as file:
            self.head = file.read(4096)

    def digest(self) -> str:
        with self.open() as file:
            content = hashlib.sha256()
            while chunk := file.read(MIB):
                content.update(chunk)
        return content.hexdigest()

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with self._open_packed() as file:
            yield cast("IO[bytes]", gzip.GzipFile(fileobj=file)) if self.gzipped else file

    @contextmanager
    def open_text(
        self, encoding: str, errors: str, newline: str | None = None
    ) -> Iterator[IO[str]]:
        with self.open() as file, io.TextIOWrapper(file, encoding, errors, newline) as text:
            try:
                yield text
            except UnicodeError:
                raise FileError(
                    f"it is not whole {encoding} text; save it as UTF-8, or give --encoding"
                ) from None

    def lines(
        self, encoding: str, errors: str, newline: str | None = None
    ) -> Iterator[tuple[int, str]]:
        """Yield the file's lines, numbered from 1, whatever their line ending."""
        with self.open_text(encoding, errors, newline) as text:
            for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_LENGTH + 1), ""), 1):
                if len(line) > MAX_LINE_LENGTH:
                    raise FileError(
                        f"line {number} is longer than {MAX_LINE_LENGTH // MIB} MiB; "
                        "is it the right file?"
                    )
                # Joined files have a mark at each seam, and DOS ends one with Ctrl-Z.
                yield number, line.lstrip("\ufeff").rstrip("\x1a")

    def _open_packed(self) -> IO[bytes]:
        return self._path.open("rb") if self._piped is None else io.BytesIO(self._piped)

    def _unpacked_size(self) -> int:
        size = 0
        try:
            with self._open_packed() as packed, gzip.GzipFile(fileobj=packed) as file:
                while chunk := file.read(MIB):
                    size += len(chunk)
                    check_unpacked_size(size, packed.tell(), MAX_FILE_BYTES)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise FileError("the gzip data is damaged or cut short; copy the file again") from None
        return size
