import socket
from contextlib import closing

import pytest

from clinicloop.warehouse.database import Warehouse


@pytest.mark.skipif(not hasattr(socket, "TCP_USER_TIMEOUT"), reason="Linux's socket options")
@pytest.mark.parametrize(
    ("query", "idle_seconds", "timeout_ms"),
    [("", 10, 30_000), ("?keepalives_idle=77&tcp_user_timeout=99000", 77, 99_000)],
)
def test_a_vanished_server_would_be_noticed(postgres, query, idle_seconds, timeout_ms):
    with closing(Warehouse(postgres.create_database() + query)) as warehouse:
        with warehouse.read() as connection:
            descriptor = connection.connection.driver_connection.fileno()
        with socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM) as stream:
            assert stream.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
            assert stream.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE) == idle_seconds
            assert stream.getsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT) == timeout_ms
