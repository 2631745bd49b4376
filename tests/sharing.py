"""Costly work that is done once in a run, however many processes the tests have."""

import fcntl
import os
import shutil
from contextlib import contextmanager

import pytest


@contextmanager
def _locked(path):
    with path.open("w") as file:
        fcntl.lockf(file, fcntl.LOCK_EX)
        yield


@pytest.fixture(scope="session")
def shared_folder(tmp_path_factory):
    own = tmp_path_factory.getbasetemp()
    return own.parent if "PYTEST_XDIST_WORKER" in os.environ else own


@pytest.fixture(scope="session")
def built_once(shared_folder):
    """The folder of this name, filled by `build` in the first process that asks. Only read it."""

    def folder_of(name, build):
        folder, done = shared_folder / name, shared_folder / f"{name}.done"
        with _locked(shared_folder / f"{name}.lock"):
            if not done.exists():
                shutil.rmtree(folder, ignore_errors=True)
                folder.mkdir()
                build(folder)
                done.touch()
        return folder

    return folder_of


@pytest.fixture(scope="session", autouse=True)
def _one_compiler_for_each_kernel(shared_folder):
    """A process waits for another that is compiling a kernel, then finds it in Numba's cache."""
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.dispatcher import Dispatcher

    compile_now = Dispatcher.compile

    def compile_in_turn(kernel, signature):
        if kernel.stats.cache_path is None:
            return compile_now(kernel, signature)
        name = f"{kernel.py_func.__module__}.{kernel.py_func.__name__}"
        with global_compiler_lock, _locked(shared_folder / f"{name}.lock"):
            return compile_now(kernel, signature)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Dispatcher, "compile", compile_in_turn)
        yield
