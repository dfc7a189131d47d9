"""The pump and the programmable attenuator, from their wire protocols to the results of a run."""

import numpy as np
import pytest
import tomlkit

from cryocal import BenchError, InputError, open_run
from cryocal.experiments.registry import plan_of
from cryocal.plans.demands import Demands
from cryocal_drivers import conformance, generator, minicircuits
from cryocal_drivers.errors import InstrumentError, SettingError, UpsetError
from cryocal_drivers.protocols import Tone
from support import (
    ONE_RESONATOR,
    PERFECT,
    SMALL,
    assert_safe,
    cli,
    measure,
    of_kind,
    quick_config,
    quick_text,
    resonator_text,
    send,
    when,
    wired,
)
from support.instruments import attenuator, doctor, drivers, pump
from support.rig import Rig
from support.transcript import checked, transcript

MODELS = ["sgs100a", "smb100a", "e8257d", "n51x3"]
SERIES = attenuator() | {"experiment.sweep.points": 101, "series": {"attenuations": ["0 dB", "12.5 dB"]}}


@pytest.mark.parametrize("model", MODELS)
def test_each_pump_conforms_from_an_untidy_state(model):
    conformance.check_identify(lambda link: generator.Generator(link, model))
    with drivers(pump(model)) as (instruments, simulator):
        true = simulator.instruments["pump"]
        assert not true.is_steady
        conformance.check_pump(
            instruments.pump, Tone(8e9, -10), lambda: Tone(true.frequency_hz, true.power_dbm) if true.is_on else None
        )
        assert true.is_steady
        assert_safe(simulator)


def test_a_pump_reports_the_power_at_its_connector_and_confirms_that_it_is_off():
    exchanges = [
        ("SOUR:FREQ?", "7900000000"),
        ("SOUR:POW?", "-32"),
        ("SOUR:POW:LEV:IMM:OFFS?", "-20"),
        *checked("OUTP:STAT 1"),
        ("OUTP:STAT?", "1"),
        "OUTP:STAT 0",
        ("OUTP:STAT?", "1"),
    ]
    with transcript(generator.LINE, exchanges) as link:
        driver = generator.Generator(link, "sgs100a")
        assert driver.tone() == Tone(7.9e9, -12)
        driver.rf_on()
        with pytest.raises(UpsetError, match="still on"):
            driver.rf_off()


def test_the_pump_is_on_for_sweeps_and_off_for_pulses_and_afterwards():
    wiring, events = wired(pump(settle="30 s"))
    cryostat = wiring.simulator.cryostat
    send(wiring.simulator, "pump", "POW -40", "OUTP 1")
    with wiring.bench("test") as bench:
        for path in ("thru", "reflect"):
            bench.select(path)
            assert not cryostat.pump_on
            sweeps = [bench.measure(), bench.measure()]
            assert cryostat.pump_on
            assert sweeps[0].info.pump == {"frequency_hz": 7.9e9, "power_dbm": -12}
            assert sweeps[0].info.time_s >= of_kind(events, "pump")[-1]["time_s"] + 29.99
    assert [each["on"] for each in of_kind(events, "pump")] == [True, False] * 3
    assert_safe(wiring.simulator)


def test_a_pump_that_comes_back_on_stops_the_pulse():
    wiring, events = wired(pump())
    with wiring.bench("test") as bench:
        when(wiring.simulator, "SW1:PORT?", lambda: send(wiring.simulator, "pump", "POW -40", "OUTP 1"))
        with pytest.raises(BenchError, match="pump came back on"):
            bench.select("thru")
        assert not wiring.simulator.cryostat.pump_on
    assert not of_kind(events, "pulse")


def test_a_silent_pump_stops_the_pulse_and_is_named_as_unsafe():
    wiring, events = wired(pump())

    def move_without_the_pump():
        with wiring.bench("test") as bench:
            wiring.simulator.cut_link("pump", 1e6)
            bench.select("thru")

    with pytest.raises(BenchError) as raised:
        move_without_the_pump()
    assert "could not switch the pump off" in " ".join(raised.value.__notes__)
    assert not of_kind(events, "pulse")


def test_the_simulator_records_harm_by_pump_and_attenuator():
    simulator = wired(pump() | attenuator())[0].simulator
    send(simulator, "pump", "OUTP 1")
    send(simulator, "switches", "SW1:*RST")
    send(simulator, "vna", "OUTP 1")
    send(simulator, "attenuator", ":CHAN:1:SETATT:3")
    found = " ".join(simulator.events.violations)
    assert all(text in found for text in ("pump gave 20 dBm", "with the pump on", "stepped to 3 dB with RF on"))


@pytest.mark.parametrize(
    ("role", "command", "message"),
    [("pump", "POW -13", "pump stopped giving"), ("attenuator", ":CHAN:2:SETATT:30", "attenuator left 10 dB")],
)
def test_a_sweep_in_which_a_setting_changed_is_not_returned(role, command, message):
    wiring, _ = wired(pump() | attenuator())
    with wiring.bench("test") as bench:
        bench.select("thru")
        when(wiring.simulator, "CALC1:DATA?", lambda: send(wiring.simulator, role, command))
        with pytest.raises(BenchError, match=message):
            bench.measure()


def test_the_attenuator_is_stepped_with_rf_off_and_set_again_after_a_restart():
    wiring, _ = wired(PERFECT | attenuator())
    with wiring.bench("test") as bench:
        bench.select("thru")
        sweep = bench.config.experiment.sweep
        first, second = bench.take(sweep), bench.take(sweep, attenuator_db=13)
        wiring.simulator.instruments["attenuator"].restart()
        third = bench.take(sweep)
    assert [each.info.attenuator_db for each in (first, second, third)] == [10, 13, 10]
    assert np.median(abs(second.s / first.s)[:, 1, 0]) == pytest.approx(10 ** (-6 / 20), rel=0.01)  # one in each port
    assert_safe(wiring.simulator)


@pytest.mark.parametrize("channels", [[1], [3, 2]])
def test_the_attenuator_conforms(channels):
    conformance.check_identify(minicircuits.MiniCircuitsAttenuator)
    with drivers(attenuator(channels=channels)) as (instruments, simulator):
        conformance.check_attenuator(instruments.attenuator, lambda: simulator.cryostat.attenuator_db[: len(channels)])


def test_the_attenuator_skips_the_telnet_greeting_and_old_replies_and_reads_its_setting_back():
    exchanges = [
        (":MN?", b"\nMN=RCDAT-6000-60\r\n"),
        *((":SETATT=12.75", "1"), (":MN?", "12.75\r\nMN=RCDAT-6000-60"), (":ATT?", "12.75")),
        *((":SETATT=12.8", "1"), (":MN?", "12.75\r\nMN=RCDAT-6000-60"), (":ATT?", "12.75")),
        (":SETATT=3", "0"),
    ]
    with transcript(minicircuits.LINE, exchanges, sent_end="\r\n", reply_end="\r\n") as link:
        driver = minicircuits.MiniCircuitsAttenuator(link)
        driver.set_db(12.75)
        for setting_db, message in ((12.8, "multiple of its step"), (3, "refused"), (61, "0 to 60 dB")):
            with pytest.raises(SettingError, match=message):
                driver.set_db(setting_db)
    with pytest.raises(InstrumentError, match="no channel 2"):
        minicircuits.MiniCircuitsAttenuator(conformance.link_to(lambda _: "RUDAT-13G-90"), [1, 2]).identify()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (pump(power="0 dBm"), "bench.pump.power: 0 dBm is above"),
        ({"series": {"attenuations": ["3 dB"]}}, "need a bench.attenuator"),
        (attenuator(channels=[1, 1]), "its own channel"),
    ],
)
def test_mistakes_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        quick_config(changes)


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        (pump(frequency="30 GHz"), "bench.pump"),
        (attenuator() | {"series": {"attenuations": ["3 dB", "3.1 dB"]}}, "series.attenuations"),
    ],
)
def test_a_setting_that_the_instrument_lacks_is_refused_before_any_pulse(changes, key):
    wiring, _ = wired(changes)
    with wiring.bench("test") as bench, pytest.raises(InputError, match=key):
        bench.prepare(Demands())


def test_a_photon_number_needs_an_attenuator_in_each_port_that_is_driven():
    assert plan_of(quick_config(attenuator(channels=[1]), "feedline")).measures
    with pytest.raises(InputError, match="drives port 2, which has no attenuator"):
        plan_of(quick_config(attenuator(channels=[1]), "resonator-quick"))


def test_doctor_only_asks_and_finds_a_pump_above_its_limit_and_a_short_range():
    findings, sent = doctor(pump(), "pump", lambda simulator: send(simulator, "pump", "OUTP 1"))
    assert "at 20 dBm, and its max_power is -5 dBm" in findings.problems[0]
    assert all("?" in each for each in sent)
    findings, sent = doctor(attenuator(attenuation="95 dB"), "attenuator")
    assert "0 dB to 90 dB, and 95 dB is needed" in findings.problems[0]
    assert all("?" in each for each in sent)


@pytest.mark.slow
def test_a_series_of_settings_shares_one_visit_and_each_has_its_own_calibration(tmp_path):
    text = quick_text(SERIES | pump() | {"simulator": {"noise": False, "devices": {"filter": "filter"}}}, "devices")
    measured = measure(text, tmp_path / "run")
    assert_safe(measured.simulator)
    run = open_run(measured.path)
    assert [each.text for each in run.conditions] == ["attenuator at 0 dB", "attenuator at 12.5 dB"]
    assert [run.sweep(f"thru_c1_in{db}dB").info.attenuator_db for db in (0, 12.5)] == [0, 12.5]
    assert run.plan.steps.count(type(run.plan.steps[1])("thru")) == 1
    first, second = (name for name in run.device_sweep_names if run.paths[name] == "filter")
    assert np.median(abs(run.s(second) / run.s(first))) < 0.07
    assert np.median(abs(run.s(second, "calibrated") - run.s(first, "calibrated"))) < 1e-3
    (config := tmp_path / "lab.toml").write_text(text)
    cli("analyze", measured.path)
    cli("check", config, "--against", measured.path)
    cli("run", config, "--out", tmp_path / "again", "--calibration", measured.path)
    again = open_run(tmp_path / "again")
    assert again.sweep("thru_c1_in12.5dB").metadata["borrowed"]
    assert np.median(abs(again.s(second, "calibrated") - run.s(second, "calibrated"))) < 1e-3
    cli("export", measured.path, "--out", tmp_path / "raw")
    assert "behind 12.5 dB of programmable" in (tmp_path / "raw" / "c2" / f"{second}.s2p").read_text()
    other = tomlkit.parse(text)
    other["bench"]["pump"]["power"] = "-13 dBm"
    config.write_text(tomlkit.dumps(other))
    assert "bench.pump was" in cli("check", config, "--against", measured.path, status=2).output


@pytest.mark.slow
def test_the_setting_enters_the_photon_number(tmp_path):
    powers = {"experiment.power_sweep.lowest": "-20 dBm", "experiment.search.expected": 1}
    changes = ONE_RESONATOR | powers | attenuator() | {"series": {"attenuations": ["0 dB", "10 dB"]}}
    measured = measure(resonator_text(changes), tmp_path / "run")
    assert_safe(measured.simulator)
    weak, strong = (next(iter(each.open().resonators.values())).points for each in open_run(measured.path).conditions)
    # -20 dBm with no attenuation is -10 dBm behind 10 dB.
    assert (weak[1].power_dbm, strong[0].power_dbm) == (-20, -10)
    assert strong[0].photons == pytest.approx(weak[1].photons, rel=0.03)
    assert strong[0].fit.qi == pytest.approx(weak[1].fit.qi, rel=0.03)
    cli("analyze", measured.path)


@pytest.mark.slow
def test_a_killed_run_resumes_with_the_pump_left_on_and_both_instruments_restarting(tmp_path):
    faults = [{"kind": "reboot", "instrument": role, "after_sweeps": 5} for role in ("pump", "attenuator")]
    rig = Rig(quick_text(SMALL | pump() | attenuator() | {"simulator.faults": faults}), tmp_path)
    rig.kill_before("switch to reflect")
    assert rig.cryostat.pump_on
    assert rig.go()
    run = open_run(rig.path)
    assert {run.sweep(name).info.attenuator_db for name in run.sweep_names} == {10}
    assert len(of_kind(rig.events, "fault")) == 2
    assert not rig.cryostat.pump_on
    assert_safe(rig.simulator)
