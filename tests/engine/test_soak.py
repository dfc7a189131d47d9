"""A seeded handful of the soak's runs, and each fault that the soak has found."""

import contextlib
import random
import sys
from collections import Counter

import pytest

from cryocal.app.configuration import parse_config
from cryocal.bench.holding import hold_bench
from cryocal.errors import TransientFault
from cryocal.plans.demands import Demands
from cryocal.sim.simulator import Simulator
from cryocal.store import requests
from support.soak import benches, nights, processes
from support.soak.night import Night
from support.soak.pc import Pc
from support.soak.wire import Wire

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the soak's disk needs /proc")

PULSER, TIMED_BY_PC = 0, 5


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 6, 12, 18, 24, 25])
def test_a_faulted_run_comes_through_whole(seed, tmp_path):
    outcome = nights.soak([seed], tmp_path, tmp_path / "kept")
    assert outcome.problems == []
    assert outcome.counts["retries"] + outcome.counts["resumptions"] > 0


@pytest.mark.slow
def test_so_does_one_in_real_processes(tmp_path):
    outcome = processes.soak([0], tmp_path, tmp_path / "kept")
    assert outcome.problems == []
    assert outcome.counts["sweeps"] > 0


@pytest.mark.slow
def test_a_run_that_fails_its_audit_is_kept(tmp_path, monkeypatch):
    def spoil(night):
        live_through(night)
        if night.folder.name == "1":
            night.run.sweep_file("way4_-10dBm").write_bytes(night.run.sweep_file("way5_-10dBm").read_bytes())

    live_through = Night.live_through
    monkeypatch.setattr(Night, "live_through", spoil)
    problems = "\n".join(nights.soak([1], tmp_path, tmp_path / "kept").problems)
    assert "way4_-10dBm.h5 was stored, and later changed" in problems
    assert "way4_-10dBm holds the wrong data" in problems
    assert "OUTP ON" in (tmp_path / "kept" / "1" / "wire.txt").read_text()


@pytest.mark.slow
def test_a_power_cut_loses_nothing_of_a_new_run(tmp_path):
    night = Night(benches.bench(1), tmp_path, 0)
    with night.disk.mounted(), night.pc.switched_on():
        assert night.one_process()
        night.run.requests.rmdir()
        requests.send(night.run, "skip", "a")
        kept = {path: path.read_bytes() for path in night.run.path.rglob("*.*") if path.suffix not in (".log", ".lock")}
        night.disk.luck = 0.0
        night.disk.freeze(power_cut=True)
        night.disk.mend()
    assert {path: path.read_bytes() for path in kept} == kept


def test_a_run_is_not_begun_in_the_mount_point_of_a_disk_that_has_just_vanished(tmp_path):
    night = Night(benches.bench(1), tmp_path, 0)
    night.wire.fault_for = lambda role: night.disk.fail("disk vanished", night.disk.root / "data")
    with night.disk.mounted(), night.pc.switched_on():
        assert not night.one_process()
    assert "has gone since the run was started" in night.wire.log[-1][2]


class Lab:
    def __init__(self, number, folder):
        self.config = parse_config(text := benches.bench(number).text, "test")
        self.wire = Wire(Simulator(self.config), text, random.Random(0))
        self.pc = Pc(self.wire, folder / "state")

    @contextlib.contextmanager
    def bench(self):
        with self.pc.switched_on(), hold_bench(self.config, self.pc.new_process(), "test") as bench:
            yield bench

    def spoil(self, message, *, reply=None, occurrence=1):
        """Lose a message once, or change its reply."""
        deliver, seen = self.wire.deliver, Counter()

        def spoiling(role, data):
            seen[is_it := data.decode().startswith(message)] += 1
            if is_it and seen[True] == occurrence:
                return reply(deliver(role, data)) if reply else b""
            return deliver(role, data)

        self.wire.deliver = spoiling
        return seen


def test_the_clock_counts_the_time_that_the_pc_slept(tmp_path):
    lab = Lab(PULSER, tmp_path)
    with lab.pc.switched_on():
        clock = lab.pc.new_process().clock
        lab.pc.sleep(8 * 3600)
        assert clock.now() == pytest.approx(lab.wire.clock.now(), abs=1e-3)


@pytest.mark.parametrize(("restarted", "waited_s", "left_s"), [(False, 5, 15), (True, 5, 15), (False, 25, 0)])
def test_a_clock_that_is_put_forward_does_not_shorten_a_recovery(restarted, waited_s, left_s, tmp_path):
    lab = Lab(PULSER, tmp_path)
    with lab.bench() as bench:
        bench.close_way(4)
    lab.pc.wall_ahead_s += 3600
    if restarted:
        lab.pc.boot()
    lab.wire.clock.sleep(waited_s)
    with lab.bench() as bench:
        assert bench.recovery_left_s() == pytest.approx(left_s, abs=0.1)


def test_no_pulse_is_sent_once_the_folder_of_the_switches_record_has_gone(tmp_path):
    lab = Lab(PULSER, tmp_path)
    with lab.bench() as bench:
        (tmp_path / "state").rename(tmp_path / "away")
        with pytest.raises(FileNotFoundError):
            bench.close_way(4)
    assert lab.wire.observer.pulses == 0


@pytest.mark.parametrize(
    ("message", "reply"),
    [
        *((lost, None) for lost in ("OUTP OFF", "SOUR1:POW1 -10", "SENS1:FREQ:STOP 5", "SOUR:POW -12", "SW1:INV 0")),
        ("SW1:PULS?", lambda reply: b"0\n"),
        ("MEAS:CURR?", lambda reply: b"+1.0E+00\n"),
        ("VOLT:PROT:TRIP?", lambda reply: b"1\n"),
        ("STAT:QUES:INST", lambda reply: b"+3\n"),
    ],
)
def test_one_lost_command_or_garbled_reply_does_not_end_the_work(message, reply, tmp_path):
    lab = Lab(PULSER, tmp_path)
    seen = lab.spoil(message, reply=reply)
    with lab.bench() as bench:
        bench.prepare(Demands({lab.config.experiment.sweep.model_copy(update={"power_dbm": -10.0}): "a sweep"}))
        bench.select("a")
        assert bench.measure(power="-10 dBm").info.settings.power_dbm == -10
    assert seen[True] > 0
    assert lab.wire.observer.harm == []


@pytest.mark.parametrize("query", ["VOLT? (@1)", "MEAS:VOLT? (@1)"])
def test_a_ramp_does_not_start_from_a_garbled_reading(query, tmp_path):
    lab = Lab(PULSER, tmp_path)
    with lab.bench() as bench:
        bench.power_up()
        lab.spoil(query, reply=lambda reply: reply.replace(b"E-01", b"E-11"))
    assert lab.wire.observer.harm == []


def test_an_error_code_with_no_error_is_a_fault_of_the_link(tmp_path):
    lab = Lab(PULSER, tmp_path)
    with lab.bench() as bench, bench.allowing_retries():
        lab.spoil("SYST:ERR?", reply=lambda reply: reply.replace(b"+0", b"+1"))
        with pytest.raises(TransientFault, match="makes no sense"):
            bench.power_up()


def test_an_old_reply_of_a_relay_board_is_not_taken_for_each_later_one(tmp_path):
    lab = Lab(TIMED_BY_PC, tmp_path)
    with lab.bench() as bench:
        lab.spoil("relay read 3", reply=lambda reply: reply + b"off\n\r>")
        bench.close_way(4)
    assert lab.wire.simulator.cryostat.closed_ways == {1: {4}, 2: {4}}
