"""Deleting old reads, and knowing them when they are sent or imported again.

A deleted read leaves four bytes behind. A new read is mistaken for one of them only if it falls
in the same hour of the same reader, and then with a chance of that hour's reads in four billion.
"""

from collections import defaultdict
from collections.abc import Iterable
from hashlib import blake2b

from sqlalchemy import Connection, delete, insert, select, update

from clinicloop.warehouse.tables.raw import HOUR_US, pruned_reads, read_hours, reads

_SIZE = 4
_HOURS_AT_ONCE = 5000


def fingerprint(time_us: int, antenna: int, tag: str) -> bytes:
    """A short hash that recognises a pruned read. It is stored, so it must never change."""
    return blake2b(f"{time_us} {antenna} {tag}".encode(), digest_size=_SIZE).digest()


def pruned_fingerprints(
    connection: Connection, hours_us: Iterable[int]
) -> dict[tuple[int, str], set[bytes]]:
    """Pruned reads' fingerprints by hour and reader. Keeps pruning off for the transaction."""
    hours = sorted(set(hours_us))
    found: defaultdict[tuple[int, str], set[bytes]] = defaultdict(set)
    for first in range(0, len(hours), _HOURS_AT_ONCE):
        among = pruned_reads.c.hour_us.in_(hours[first : first + _HOURS_AT_ONCE])
        for row in connection.execute(select(pruned_reads).where(among).with_for_update(read=True)):
            packed = row.fingerprints
            found[row.hour_us, row.reader].update(
                packed[start : start + _SIZE] for start in range(0, len(packed), _SIZE)
            )
    return dict(found)


def hold_reads(connection: Connection) -> None:
    """Waits for those who are storing reads, and holds others back until the transaction ends."""
    if connection.dialect.name == "postgresql":  # SQLite has one writer anyway
        connection.exec_driver_sql(f"LOCK TABLE {pruned_reads.name} IN EXCLUSIVE MODE")


def delete_read_hour(connection: Connection, hour_us: int) -> int:
    """Deletes the reads of one `read_hours.hour_us`, keeps the counts right, says how many went."""
    hold_reads(connection)
    within = reads.c.time_us.between(hour_us, hour_us + HOUR_US - 1)
    query = select(reads.c.reader, reads.c.time_us, reads.c.antenna, reads.c.tag).where(within)
    packed: defaultdict[str, bytearray] = defaultdict(bytearray)
    for reader, time_us, antenna, tag in connection.execute(query):
        packed[reader] += fingerprint(time_us, antenna, tag)
    if not packed:
        return 0
    connection.execute(
        insert(pruned_reads),
        [
            {"hour_us": hour_us, "reader": reader, "fingerprints": bytes(fingerprints)}
            for reader, fingerprints in packed.items()
        ],
    )
    connection.execute(
        update(read_hours).where(read_hours.c.hour_us == hour_us).values(pruned=read_hours.c.reads)
    )
    return connection.execute(delete(reads).where(within)).rowcount
