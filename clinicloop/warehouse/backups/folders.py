"""Backups on disk. Each is a folder named for its time, and gets that name only once checked."""

import hashlib
import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel, ValidationError

from clinicloop.common.errors import ClinicError
from clinicloop.common.files import flush_to_disk, write_whole
from clinicloop.settings.file import SETTINGS_FILE
from clinicloop.warehouse.backups.contents import Contents
from clinicloop.warehouse.backups.postgresql import PostgresqlCopier
from clinicloop.warehouse.backups.sqlite import SqliteCopier
from clinicloop.warehouse.database import Warehouse, parse_url
from clinicloop.warehouse.policies.audit import add_audit_entry, operator
from clinicloop.warehouse.process_locks import FileLock
from clinicloop.warehouse.tokens import merge_tokens, token_rows

_MANIFEST = "backup.json"
_NAME, _NAMES = "%Y-%m-%dT%H%M%SZ", "????-??-??T??????Z"


class _Manifest(BaseModel):
    contents: Contents
    sha256: dict[str, str]  # by file


class Backup(NamedTuple):
    folder: Path
    contents: Contents
    removed: list[Path]
    of_other_warehouses: list[Path]  # earlier backups beside it, which are never removed


class Restored(NamedTuple):
    folder: Path
    contents: Contents
    replaced: Path | None  # where the former warehouse and settings now are
    are_tokens_old: bool  # whether they are as in the backup, since no later ones could be read


def back_up(home: Path, url: str, parent: Path, keep: int | None = None) -> Backup:
    """Adds a backup to `parent`, and only then removes all but the `keep` newest."""
    if not (home / SETTINGS_FILE).is_file():
        raise ClinicError(f"No {SETTINGS_FILE} in {home}; point --home at its folder.")
    copier = _copier(home, url)
    with _plain_errors(), _draft_in(parent) as draft:
        contents = copier.save(draft / copier.FILE)
        shutil.copyfile(home / SETTINGS_FILE, draft / SETTINGS_FILE)
        earlier = {
            each: manifest.contents
            for each in sorted(parent.glob(_NAMES))
            if (manifest := _manifest_of(each))
        }
        if contents.is_empty and not all(each.is_empty for each in earlier.values()):
            raise ClinicError(
                f"The warehouse is empty, and the backups in {parent} are not; if it was lost, "
                "run `clinicloop restore`, and otherwise back up to another folder."
            )
        files = [draft / copier.FILE, draft / SETTINGS_FILE]
        manifest = _Manifest(contents=contents, sha256={each.name: _digest(each) for each in files})
        write_whole(draft / _MANIFEST, manifest.model_dump_json(indent=1).encode())
        flush_to_disk(*files, draft)
        folder = draft.rename(_unused_name(parent))
        flush_to_disk(parent)
        own = [each for each in earlier if earlier[each].warehouse_id == contents.warehouse_id]
        removed = own[::-1][keep - 1 :] if keep else []
        for each in removed:
            shutil.rmtree(each)
    return Backup(folder, contents, removed, [each for each in earlier if each not in own])


def restore(home: Path, url: str, given: Path) -> Restored:
    """Puts back the backup in `given`, or the newest of those in it. What it replaces is kept."""
    copier = _copier(home, url)
    with _plain_errors():
        folder = max(given.glob(_NAMES), default=given)
        _check_backup(folder, copier.FILE)
        home.mkdir(parents=True, exist_ok=True)
        tokens = _present_tokens(url)
        replaced = _unused_name(copier.folder_for_replaced, "replaced-")
        replaced.mkdir(mode=0o700)
        try:
            contents = copier.restore(folder / copier.FILE, replaced)
            if (home / SETTINGS_FILE).exists():
                shutil.copyfile(home / SETTINGS_FILE, replaced / SETTINGS_FILE)
            if (folder / SETTINGS_FILE).exists():
                write_whole(home / SETTINGS_FILE, (folder / SETTINGS_FILE).read_bytes())
        finally:
            with suppress(OSError):
                replaced.rmdir()  # only if it is empty
    if tokens:
        with closing(Warehouse(url)) as warehouse, warehouse.write() as connection:
            merge_tokens(connection, tokens)
            add_audit_entry(connection, operator(), "restored", "", folder.name)
    are_tokens_old = not tokens and bool(contents.rows.get("tokens"))
    return Restored(folder, contents, replaced if replaced.exists() else None, are_tokens_old)


def _present_tokens(url: str) -> list[dict[str, Any]]:
    """A restore must not bring back a revoked token, or end one that was made since."""
    address = parse_url(url)
    if address.get_backend_name() == "sqlite" and not Path(address.database or "").is_file():
        return []
    with (
        suppress(ClinicError),
        closing(Warehouse(url, upgrade=False)) as warehouse,
        warehouse.read() as connection,
    ):
        return token_rows(connection)
    return []


def _copier(home: Path, address: str) -> SqliteCopier | PostgresqlCopier:
    url = parse_url(address)
    if url.get_backend_name() == "sqlite":
        return SqliteCopier(Path(url.database or ""))
    return PostgresqlCopier(url, home)


def _check_backup(folder: Path, warehouse_file: str) -> None:
    """A backup that was made by hand has no manifest, and only its copier's checks."""
    manifest = _manifest_of(folder)
    for name, digest in manifest.sha256.items() if manifest else ():
        if not (folder / name).is_file() or _digest(folder / name) != digest:
            raise ClinicError(
                f"{folder / name} is missing, or has changed since the backup; give the folder of "
                "an earlier one."
            )
    if (folder / warehouse_file).is_file():
        return
    for file, kind in ((SqliteCopier.FILE, "SQLite"), (PostgresqlCopier.FILE, "PostgreSQL")):
        if (folder / file).is_file():
            raise ClinicError(
                f"{folder} is a backup of {kind}, which this warehouse is not; check "
                "CLINICLOOP_DATABASE_URL."
            )
    raise ClinicError(f"There is no backup in {folder}; give the folder that `backup` wrote to.")


def _manifest_of(folder: Path) -> _Manifest | None:
    with suppress(OSError, ValidationError):
        return _Manifest.model_validate_json((folder / _MANIFEST).read_bytes())
    return None


@contextmanager
def _draft_in(parent: Path) -> Iterator[Path]:
    parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    draft = parent / ".partial"
    with closing(FileLock(str(parent / ".lock"))) as lock:
        if not lock.claim():
            raise ClinicError(f"Another backup is being written to {parent}; wait for it.")
        shutil.rmtree(draft, ignore_errors=True)  # that of a backup that was killed
        draft.mkdir(mode=0o700)
        try:
            yield draft
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def _unused_name(parent: Path, prefix: str = "") -> Path:
    """A name for now. It sorts after the others, even if the clock was put back."""
    moment = datetime.now(UTC)
    for each in parent.glob(prefix + _NAMES):
        with suppress(ValueError):
            made = datetime.strptime(each.name, prefix + _NAME).replace(tzinfo=UTC)
            moment = max(moment, made + timedelta(seconds=1))
    return parent / moment.strftime(prefix + _NAME)


def _digest(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ClinicError(
            f"Cannot use {error.filename or 'the disk'}: {error.strerror or error}; check its "
            "permissions and free space."
        ) from None
