"""Locks and records: on a disk that has failed, and between accounts."""

import errno
import json
import os

import pytest

from cryocal import BenchError
from cryocal.bench import hand_work
from cryocal.bench.holding import hold_bench, owned
from cryocal.config.examples import example_text
from support import SMALL, SUPPLY_CHANNEL, assert_safe, quick_text
from support.rig import Rig


def make_read_only(folder, monkeypatch):
    """As after a disk error. Permissions would not stop root."""
    real_open = os.open

    def refusing(path, flags, *arguments, **options):
        if str(path).startswith(str(folder)) and flags & (os.O_WRONLY | os.O_RDWR | os.O_CREAT):
            raise OSError(errno.EROFS, "Read-only file system", str(path))
        return real_open(path, flags, *arguments, **options)

    monkeypatch.setattr(os, "open", refusing)


@pytest.mark.parametrize("command", [hand_work.make_safe, lambda *given: hand_work.bias(*given, on=False)])
def test_the_amplifiers_can_be_ramped_down_with_a_read_only_lock_folder(command, tmp_path, monkeypatch):
    rig = Rig(quick_text(SMALL), tmp_path)
    with rig.access() as access:
        hand_work.bias(rig.config, access, on=True)
        make_read_only(rig.state, monkeypatch)
        with pytest.raises(BenchError, match=r"Read-only file system.*cryocal safe"):
            hand_work.switch(rig.config, access, "thru", reset=False)
        assert rig.cryostat.drain_v == [0.7]
        command(rig.config, access)
    assert_safe(rig.simulator)


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot test a lock without writing")
def test_a_bench_in_use_is_refused_with_a_read_only_lock_folder_too(tmp_path, monkeypatch):
    rig = Rig(quick_text(SMALL), tmp_path)
    with rig.bench(), rig.access() as access:
        make_read_only(rig.state, monkeypatch)
        with pytest.raises(BenchError, match="in use by process"):
            hand_work.make_safe(rig.config, access)


def test_each_account_sees_where_another_has_put_the_switches(tmp_path):
    rig = Rig(quick_text(SMALL | SUPPLY_CHANNEL), tmp_path)
    for account, target, way in (("a", "cavity", 5), ("b", "reflect", 2), ("a", "cavity", 5), ("a", "thru", 1)):
        with rig.access(account) as access:
            assert hand_work.switch(rig.config, access, target, reset=False).pulses == 4
        assert rig.cryostat.closed_ways == {1: {way}, 2: {way}}
    assert_safe(rig.simulator)


@pytest.mark.parametrize("damage", [{"way": 9}, {"way": 1e999}, {"way": "1"}, {"recovered_at_s": float("nan")}])
def test_a_damaged_record_of_the_switches_leads_to_a_reset(damage, tmp_path):
    rig = Rig(quick_text(SMALL | SUPPLY_CHANNEL), tmp_path)
    with rig.access() as access:
        hand_work.switch(rig.config, access, "thru", reset=False)
        (record,) = rig.state.glob("*.json")
        record.write_text(json.dumps(json.loads(record.read_text()) | damage))
        assert hand_work.switch(rig.config, access, "thru", reset=False).pulses == 4
    assert_safe(rig.simulator)


def test_heat_that_one_account_left_on_is_switched_off_by_the_next(tmp_path):
    rig = Rig(example_text("cooldown"), tmp_path)
    with rig.access("a") as access, owned(rig.config, access, "a process that is killed") as bench:
        bench.set_heater(0.05)
    assert rig.simulator.instruments["thermometer"].range > 0
    with rig.access("b") as access, hold_bench(rig.config, access, "test"):
        pass
    assert rig.simulator.instruments["thermometer"].range == 0
