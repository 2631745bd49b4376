import subprocess
import sys
from contextlib import closing

import pytest

from clinicloop.common.errors import ClinicError
from clinicloop.warehouse.process_locks import FileLock

HOLDING = """
import sys
from clinicloop.warehouse.process_locks import FileLock
lock = FileLock(sys.argv[1])
print(lock.claim(), flush=True)
input()
"""


def test_a_file_lock_is_freed_when_its_process_is_killed(tmp_path):
    path = str(tmp_path / "turn")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", HOLDING, path], **pipes) as holder:
        assert holder.stdout.readline() == "True\n"
        assert not FileLock(path).claim()
        holder.kill()
    with closing(FileLock(path)) as lock:
        assert lock.claim()


def test_one_close_frees_a_lock_that_was_claimed_again_and_again(tmp_path):
    first, second = (FileLock(str(tmp_path / "turn")) for _ in range(2))
    assert [first.claim(), first.claim(), second.claim()] == [True, True, False]
    first.close()
    with closing(second):
        assert second.claim()


def test_a_file_that_cannot_be_locked_is_named(tmp_path):
    with pytest.raises(ClinicError, match=f"Cannot lock {tmp_path}"):
        FileLock(str(tmp_path)).claim()
