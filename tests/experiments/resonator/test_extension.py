"""A resonator run that is steered and extended gives one table."""

import csv
import json
import time

import pytest

import cryocal
from support import THERMOMETER, cli, process, quick_text
from support.audit import digests, journal
from support.steering import events, saved, steered, summary

TRUE = ["4.571 GHz", "4.758 GHz", "4.983 GHz"]
HEATED = {
    "fridge": {"cold_below": "50 mK", "tolerance": "2 mK", "relative_tolerance": 0.02, "stable_for": "60 s"},
    "bench.thermometer": THERMOMETER["bench.thermometer"]
    | {"heater": {"output": 1, "range": 2, "max_setpoint": "1 K"}},
}


def feedline(listed, powers_dbm, more=None):
    changes = {f"experiment.power_sweep.{key}": None for key in ("highest", "lowest", "step")}
    changes |= {"experiment.power_sweep.powers": [f"{dbm} dBm" for dbm in powers_dbm], "simulator.resonances": TRUE}
    return quick_text(changes | {"experiment.chips.0.resonances": listed} | (more or {}), "feedline")


def table(run):
    """Return the powers of each resonator, after checking each Qi against the simulator's."""
    found, truth = summary(run), json.loads(cli("sim", "truth", run, "--json").stdout)
    for own, true in zip(found["resonators"], truth["resonators"], strict=True):
        for point, true_point in zip(own["points"], true["points"], strict=True):
            assert abs(point["qi"] - true_point["qi"]) < 4 * point["qi_err"]
    return {each["name"]: [point["power_dbm"] for point in each["points"]] for each in found["resonators"]}


def await_state(run, state, words=""):
    for _ in range(3000):
        if (run / "run.json").exists():
            status = json.loads(cli("status", run, "--json").stdout)
            if status["state"] == state and words in (status["reason"] or ""):
                return
        time.sleep(0.02)
    raise TimeoutError(state)


@pytest.mark.slow
def test_a_run_that_is_paused_changed_killed_resumed_and_extended_gives_one_table(tmp_path):
    config, run = saved(tmp_path, feedline(TRUE, [-26, -46, -66])), tmp_path / "run"
    with process("run", config, "--out", run) as measuring:
        try:
            await_state(run, "running")
            cli("pause", run)
            await_state(run, "paused", "on request")
            cli("skip", run, "r2")
            assert "20 %" in cli("precision", run, "50%", status=2).stderr
            cli("precision", run, "5%")
        finally:
            measuring.kill()
    cli("resume", run)
    before = digests(run)
    cli(
        "extend",
        run,
        saved(tmp_path, feedline(TRUE, [-16, -26, -46, -66, -71], {"experiment.adaptive.qi_error": "1 %"})),
    )
    powers_dbm = table(run)
    skipped_dbm = powers_dbm.pop("r2", [])  # on a busy machine, the pause may come after its first sweeps
    assert (powers_dbm, min(skipped_dbm, default=0) > -66) == (
        {name: [-16, -26, -46, -66, -71] for name in ("r1", "r3")},
        True,
    )
    for resonator in (each for each in summary(run)["resonators"] if each["name"] != "r2"):
        coarse, fine = (point["qi_err_statistical"] / point["qi"] for point in resonator["points"][-2:])
        assert fine < 0.011 < 0.02 < coarse < 0.055
    assert digests(run).items() > before.items()
    assert events(run).count("change") == 3
    assert len(list(csv.DictReader((run / "results" / "fits.csv").open(encoding="utf-8-sig")))) == 10 + len(skipped_dbm)


@pytest.mark.slow
def test_a_stopped_run_gains_a_resonator_below_the_others_and_then_a_temperature(tmp_path):
    run = tmp_path / "run"
    first = saved(tmp_path, feedline(TRUE[1:], [-26, -46], HEATED))
    assert not steered(first, run, {"measure chip_centring_2_1": lambda: cli("stop", run)})
    cli("extend", run, saved(tmp_path, feedline(TRUE, [-26, -46], HEATED)))
    assert table(run) == {f"r{number}": [-26, -46] for number in (1, 2, 3)}
    assert cryocal.open_run(run).resonators["r3"].fr_hz == pytest.approx(4.571e9, rel=1e-4)
    at_base, qi = digests(run), summary(run)["resonators"][0]["points"][1]["qi"]
    cli(
        "extend",
        run,
        saved(tmp_path, feedline(TRUE, [-26, -46], HEATED | {"series": {"setpoints": ["0.3 K", "base"]}})),
    )
    assert all(name.startswith("c2_") for name in digests(run).keys() - at_base.keys())
    assert summary(run)["conditions"][0]["summary"]["resonators"][0]["points"][1]["qi"] == pytest.approx(qi)
    with (run / "results" / "series.csv").open(encoding="utf-8-sig") as file:
        assert len(list(csv.DictReader(file))) == 3 * 2 * 2


@pytest.mark.slow
def test_a_calibrated_run_gains_a_chip_and_a_power_in_another_range(tmp_path):
    def text(devices, lowest):
        chips = [{"device": device, "resonances": ["5 GHz"]} for device in devices]
        sweep = {"experiment.power_sweep.step": "30 dB", "experiment.power_sweep.highest": "-20 dBm"}
        changes = {
            "experiment.chips": chips,
            "simulator.resonances": ["5 GHz"],
            "experiment.power_sweep.lowest": lowest,
        }
        return quick_text(changes | sweep, "resonator-quick")

    run = tmp_path / "run"
    cryocal.start_run(saved(tmp_path, text(["chip_a"], "-20 dBm")), run)
    cli("extend", run, saved(tmp_path, text(["chip_a", "chip_b"], "-50 dBm")))
    assert list(table(run).values()) == [[-20, -50], [-20, -50]]
    assert {point["mode"] for each in summary(run)["resonators"] for point in each["points"]} == {"erm"}
    thrus = [entry["calibration"] for entry in journal(run) if entry.get("role") == "thru"]
    assert len(thrus) == 4  # one for each chip and range, so the first is used again
