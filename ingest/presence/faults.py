"""When a reader was there but deaf, by its own word: its radio stopped, or an antenna unplugged.

An event is sent as the change happens. A heartbeat only finds it, so its fault is dated back to the
last sign that the part worked.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ingest.presence.clocks import Times
from ingest.presence.site import Site
from ingest.presence.spans import Span, union
from ingest.records import LAST_PORT, LATE_READ_SECONDS, RADIO

_PAUSE = 30.0  # between two rounds of reading; no visit hides in one
_IRREGULAR_LAPSE = 300.0


def stopped_spans(
    signals: pd.DataFrame, reads: Times, lapse: float | None, until: float
) -> list[Span]:
    """The spans in which a reader's radio was stopped, from its signals and reads in time order."""
    times = signals["time"].to_numpy(float)
    working, failed = (signals[name].to_numpy(np.int64) for name in ("working", "failed"))
    lists_ports = bool(((working | failed) > RADIO).any())
    reach = lapse or _IRREGULAR_LAPSE * lists_ports
    spans = _faults(times[failed & RADIO > 0], times[working & RADIO > 0], reads, reach, until)
    return [(start, end) for start, end in spans if end - start > _PAUSE]


def unplugged_spans(
    site: Site,
    reader: str,
    signals: pd.DataFrame,
    reads: pd.DataFrame,
    lapse: float | None,
    until: float,
) -> Iterator[tuple[str, list[Span]]]:
    """Yield each zone's unplugged spans. `signals` are this reader's, in order; `reads` are all."""
    times, kinds, antennas = (signals[name].to_numpy() for name in ("time", "kind", "antenna"))
    working, failed = (signals[name].to_numpy(np.int64) for name in ("working", "failed"))

    def heard(which: "pd.Series[bool]") -> Times:
        return np.sort(reads["time"][which & (reads["reader"] == reader)].to_numpy(float))

    for port in np.unique(antennas[kinds == "antenna_down"]):
        if zone := site.zone_of(reader, port):
            out, back = (
                times[(kinds == kind) & (antennas == port)]
                for kind in ("antenna_down", "antenna_up")
            )
            yield zone, _faults(out, back, heard(reads["antenna"] == port), 0.0, until)

    # Heartbeats list unused ports as disconnected too. A port is in use if the settings name it or
    # it has been connected; and a zone with none connected is deaf either way.
    named = sum(1 << port for port in range(1, LAST_PORT + 1) if (reader, port) in site.antennas)
    in_use = named | np.bitwise_or.accumulate(working)
    for zone, ports in _ports_by_zone(site, reader).items():
        connected, unplugged = working & ports > 0, failed & ports
        deaf = (unplugged & in_use > 0) | (unplugged > 0) & ~connected
        if deaf.any():
            sound, reach = times[connected & ~deaf], lapse or _IRREGULAR_LAPSE
            yield zone, _faults(times[deaf], sound, heard(reads["zone"] == zone), reach, until)


def _ports_by_zone(site: Site, reader: str) -> dict[str, int]:
    ports: dict[str, int] = defaultdict(int)
    for port in range(1, LAST_PORT + 1):
        if zone := site.zone_of(reader, port):
            ports[zone] |= 1 << port
    return ports


def _faults(failed: Times, mended: Times, reads: Times, reach: float, until: float) -> list[Span]:
    """Each fault's span: dated back by up to `reach`, and lasting until the part works again."""
    ends = np.minimum(
        np.r_[mended, until][np.searchsorted(mended, failed, side="right")],
        np.r_[reads, until][np.searchsorted(reads, failed + LATE_READ_SECONDS, side="right")],
    )
    signs = np.sort(np.r_[-np.inf, mended, reads])
    last = signs[np.searchsorted(signs, failed, side="right") - 1]
    starts = np.where(failed - last <= reach, last, failed)
    return union(zip(starts.tolist(), ends.tolist(), strict=True))
