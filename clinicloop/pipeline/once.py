"""Work that is done once, however many calendars, tasks or retries ask for it."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from clinicloop import __version__
from clinicloop.clinic import Clinic
from clinicloop.warehouse.policies.candidates import find_solution, remember_solution
from clinicloop.warehouse.policies.documents import Document, digest_of, get_document, put_document
from clinicloop.warehouse.turns import turn


def turn_of(clinic: Clinic, group: Sequence[str]) -> AbstractContextManager[None]:
    """A group's calendars take turns, so those that ask at once find the first one's result."""
    return turn(clinic.warehouse, group[0]) if group[1:] else nullcontext()


def done_once(clinic: Clinic, task: list[Any], work: Callable[[], Mapping[str, Any]]) -> str:
    """The digest of the document that `work` makes. `task` has all that it depends on."""
    (digest,), _ = done_once_for_each(clinic, task, lambda: [work()], 1)
    return digest


def done_once_for_each(
    clinic: Clinic, task: list[Any], work: Callable[[], Sequence[Mapping[str, Any]]], count: int
) -> tuple[list[str], bool]:
    """The digests of the `count` documents that `work` makes, and whether it had to be done."""
    whole = digest_of([*task, clinic.settings.solver.model_dump(), __version__])
    inputs = [digest_of([whole, number]) for number in range(count)]
    with clinic.warehouse.read() as connection:
        found = list(filter(None, (find_solution(connection, each) for each in inputs)))
    if len(found) == count:
        return found, False
    documents = work()
    with clinic.warehouse.write() as connection:
        digests = [put_document(connection, dict(each)) for each in documents]
        for each, digest in zip(inputs, digests, strict=True):
            remember_solution(connection, each, digest)
    return digests, True


def stored(clinic: Clinic, digest: str) -> Document:
    with clinic.warehouse.read() as connection:
        return get_document(connection, digest)
