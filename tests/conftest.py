import gc
import os
import shutil
import signal
from pathlib import Path

import pytest
import threadpoolctl
from hypothesis import settings

from support import measure, modes_solved_once, needs, quick_text

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the processes that tests start: the cores are all in use
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_state_folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CRYOCAL_STATE_DIR", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c_interrupts():
    """A shell starts background jobs with some signals ignored, and the tests of signals need them."""
    for name in ("SIGQUIT", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def _one_thread():
    with threadpoolctl.threadpool_limits(1):
        yield


@pytest.fixture(scope="session", autouse=True)
def _no_waiting_for_the_disk():
    """Only a power cut could tell the difference. Processes that the tests start still sync."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", os.fstat)
        yield


@pytest.fixture(scope="session", autouse=True)
def _imports_left_out_of_collections():
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _modes_solved_once():
    with modes_solved_once():
        yield


@pytest.fixture(scope="session")
def real_data():
    return Path(needs(os.environ.get("CRYOCAL_TEST_DATA"), "set CRYOCAL_TEST_DATA to the folder of real measurements"))


@pytest.fixture(scope="session")
def chromium():
    return needs(shutil.which("chromium") or shutil.which("chromium-browser"), "chromium is not on PATH")


@pytest.fixture(scope="session")
def quick_run(tmp_path_factory):
    """The shipped quick example, measured once. Copy it before changing it."""
    return measure(quick_text(), tmp_path_factory.mktemp("quick") / "run")


@pytest.fixture
def run_copy(quick_run, tmp_path):
    return shutil.copytree(quick_run.path, tmp_path / "copy")


@pytest.fixture
def config_file(tmp_path):
    path = tmp_path / "bench.toml"
    path.write_text(quick_text({"experiment.sweep.points": 101}), encoding="utf-8")
    return path
