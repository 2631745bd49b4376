"""Prints what this release's client asks of its own server, and what it is given.

Keep it at each release, under its commit: python -m tests.released.client SNAPSHOT
"""

import io
import json
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch
from urllib.error import HTTPError
from urllib.request import OpenerDirector
from urllib.response import addinfourl

from clinicloop.client import Client
from tests.released.outputs import FOLDER, keys_in, restore_home
from tests.servers.api import ApiServer

# A client refuses a policy in which any of these is not what it knows.
_STAMPS = {"format", "format_version", "features", "feature_set"}


def stamps_in(node, path=""):
    found = {}
    for key, inner in node.items() if isinstance(node, dict) else ():
        if key in _STAMPS or (path, key) == (".policy", "version"):
            found[f"{path}.{key}"] = inner
        found |= stamps_in(inner, f"{path}.{key}")
    return found


def use(url):
    """What a scheduler does: pull, answer a request, check for a newer policy, and report."""
    client = Client(url, refresh_seconds=0)
    assert client.pull("main")
    assert client.recommend("main", "2026-03-04", "cough", bookings=[]).slots
    record = {"appointment_id": "new", "start": "2026-03-04T09:00", "status": "booked"}
    assert client.report(record | {"complaint": "cough", "channel": "advance"})


def exchanges(url):
    send, seen = OpenerDirector.open, []

    def recording(opener, request, **options):
        asked = {"path": request.selector, "body": request.data and request.data.decode()}
        asked["revalidates"] = request.has_header("If-none-match")
        try:
            with send(opener, request, **options) as response:
                content = response.read()
        except HTTPError as error:
            seen.append(asked | {"status": error.code, "stamps": {}, "keys": []})
            raise
        answer = json.loads(content)
        given = {"stamps": stamps_in(answer), "keys": sorted(keys_in(answer))}
        seen.append(asked | {"status": response.status} | given)
        return addinfourl(io.BytesIO(content), response.headers, request.full_url)

    with patch.object(OpenerDirector, "open", recording):
        use(url)
    # The horizon's other dates are asked for in the same way.
    return [each for each in seen if "/2026" not in each["path"] or "03-04" in each["path"]]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        restore_home(FOLDER / sys.argv[1], Path(home))
        with ApiServer(Path(home)) as server:
            lines = dict.fromkeys(json.dumps(each) for each in exchanges(server.url))
    print("[\n" + ",\n".join(lines) + "\n]")
