import json
import socket
from datetime import datetime, time, timedelta
from functools import partial

import httpx
import pytest

from clinicloop.booking.format import in_format
from clinicloop.booking.published import Asked
from clinicloop.client import Booking, Client, ClientError, DayPolicy, ServerUnavailableError
from clinicloop.policies.catalog import live_version, load_document
from clinicloop.policies.overrides import roll_back
from clinicloop.visits.bookings import current_bookings
from tests.servers.api import ApiServer

TOKEN = "secret"


@pytest.fixture
def server(served):
    with ApiServer(served.home, CLINICLOOP_API_TOKEN=TOKEN) as running:
        yield running


def test_the_client_answers_as_the_server_does_and_follows_it(server, served, coming_day):
    client = Client(server.url, token=TOKEN, refresh_seconds=0)
    start = datetime.combine(coming_day, time(8, 15))
    local = client.recommend(
        "main", coming_day, "cough", bookings=[Booking(start, "injury")], hours=["08:00-09:00"]
    )
    question = {
        "date": str(coming_day),
        "complaint": "cough",
        "hours": ["08:00-09:00"],
        "bookings": [{"start": start.isoformat(), "complaint": "injury"}],
    }
    headers = {"authorization": f"Bearer {TOKEN}"}
    remote = httpx.post(f"{server.url}/v1/recommendations", json=question, headers=headers).json()
    assert [(s.slot, s.gain) for s in local.slots] == [
        (s["slot"], s["gain"]) for s in remote["slots"]
    ]
    for diary in (question["bookings"], [Booking(start.isoformat(), "injury")]):
        same = client.recommend("main", coming_day, "cough", bookings=diary, hours="08:00-09:00")
        assert same == local
    with pytest.raises(ValueError, match="bookings: '8:15' is not a time"):
        client.recommend("main", coming_day, "cough", bookings=[{"start": "8:15"}])
    with pytest.raises(TypeError, match="one record"):
        client.report([{"appointment_id": "A"}])

    on_the_day = partial(client.recommend, "main", coming_day, "cough", bookings=[])
    assert on_the_day(channel="walk_in", requested_at=coming_day).book  # not at midnight
    check_holds(client, Client(server.url, token=TOKEN), coming_day)

    assert client.policy("main", coming_day) is client.policy("main", str(coming_day))
    roll_back(served, "main", coming_day)
    assert client.policy("main", coming_day).version == 1

    with pytest.raises(ClientError, match="Unknown calendar"):
        client.policy("annex", coming_day)
    with pytest.raises(ClientError, match="status") as refused:
        client.report({"appointment_id": "A", "start": start, "status": "maybe"})
    assert (refused.value.status, client.flush()) == (422, 0)
    with pytest.raises(ClientError, match="token"):
        Client(server.url).pull("main")


def check_holds(client, other, day):
    def best(bookings=()):
        return client.recommend("main", day, "cough", bookings=bookings).slots[0]

    free = best()
    hold = client.hold("main", free.start, "cough", seconds=600)
    assert (hold.start, hold.end, hold.double_booked) == (free.start, free.end, False)
    assert best().start != free.start
    with pytest.raises(ClientError, match="cannot be held") as refused:
        other.hold("main", free.start, "cough")
    assert refused.value.status == 409
    client.release(hold)
    client.release(hold.id)
    assert best() == free

    hold = client.hold("main", free.start, "cough")
    record = {"appointment_id": "H", "start": free.start, "status": "booked", "hold_id": hold.id}
    assert client.report(record)
    assert best() == free  # It is now for the caller to list among its bookings.


def test_the_client_outlasts_the_server_and_loses_no_report(server, served, coming_day, tmp_path):
    def new_client():
        return Client(server.url, token=TOKEN, cache=tmp_path / "cache", refresh_seconds=0)

    client = new_client()
    assert len(client.pull("main")) == 3
    answer = client.recommend("main", coming_day, "cough", bookings=[])
    server.stop()

    client = new_client()
    assert client.recommend("main", coming_day, "cough", bookings=[]) == answer
    assert client.offline
    far = client.recommend("main", coming_day + timedelta(weeks=26), "cough", bookings=[])
    assert (far.book, far.slots[0].policy_date.weekday()) == (True, coming_day.weekday())
    with pytest.raises(ServerUnavailableError):
        client.recommend("annex", coming_day, "cough", bookings=[])
    with pytest.raises(ServerUnavailableError):
        client.policy("main", coming_day + timedelta(weeks=9))
    record = {"appointment_id": "A", "start": answer.slots[0].start, "status": "booked"}
    assert client.report(record | {"patient": "a name"}) is False
    assert client.report(record | {"status": "maybe"}) is False
    assert client.report(record | {"start": answer.slots[1].start}) is False
    assert not any(b"a name" in path.read_bytes() for path in (tmp_path / "cache").iterdir())

    server.start()
    (tmp_path / "cache" / f"policy-main-{coming_day}.json").write_text("{dama")
    client = new_client()
    assert (client.flush(), client.offline) == (0, False)
    (held,) = current_bookings(served, "main", coming_day, coming_day)
    assert held.start == answer.slots[1].start
    assert len(list((tmp_path / "cache").glob("refused-*"))) == 1
    assert client.policy("main", coming_day).version == 2


def test_a_cache_of_older_policies_alone_still_answers(served, coming_day, tmp_path):
    document = in_format(load_document(served, live_version(served, "main", coming_day)), 1)
    (tmp_path / f"policy-main-{coming_day}.json").write_text(json.dumps(document))
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        client = Client(url, cache=tmp_path, timeout=0.05)
        answer = client.recommend("main", coming_day, "cough", bookings=[])
    assert (answer, client.offline) == (DayPolicy.from_dict(document).recommend("cough"), True)


@pytest.mark.parametrize("version", [1, 2])
def test_a_policy_still_weighs_a_load_as_the_release_did(served, coming_day, version):
    document = load_document(served, live_version(served, "main", coming_day))
    policy = DayPolicy.from_dict(in_format(document, version))
    bookings = [Booking(policy.starts[0], "cough", "advance")]
    at = policy.starts[0] - timedelta(days=1)
    slots, gains, _ = policy.weigh(Asked("cough", "advance", at, 0), policy.load(bookings))
    answer = policy.recommend("cough", "advance", bookings, at)
    weighed = {policy.starts[slot - 1]: gain for slot, gain in zip(slots, gains, strict=True)}
    assert weighed == pytest.approx({each.start: each.gain for each in answer.slots}, abs=0.01)
