"""Prints what an RFID reader would send during one made-up visit, one message to a line.

Antenna 1 is in the waiting room, 2 in the exam room and 3 at the exit.
"""

import json
from datetime import datetime, timedelta

DAY = "2026-05-11"
BETWEEN_READS = timedelta(seconds=5)
STAYS = [  # badge, antenna, from, until
    ("BADGE-7", 1, "08:22", "08:31"),
    ("BADGE-7", 2, "08:31", "09:00"),
    ("STAFF-A", 2, "08:36", "08:58"),
    ("BADGE-7", 3, "09:00", "09:01"),
]

reads = []
for tag, antenna, *span in STAYS:
    moment, until = (datetime.fromisoformat(f"{DAY}T{clock}") for clock in span)
    while moment < until:
        reads.append({"tag": tag, "time": moment.isoformat(), "antenna": antenna})
        moment += BETWEEN_READS

for read in sorted(reads, key=lambda read: read["time"]):
    print(json.dumps(read))
