"""Run an example on a model of analyser, with kills on the way, and compare its results with another model's."""

import math

import cryocal
from cryocal.config.analysers import with_analyser
from cryocal.experiments.registry import experiment_of
from support import assert_safe, quick_text, when
from support.audit import TRIGGERS, journal
from support.rig import Rig

SIX = ("N5245B", "E8364C", "E5080B", "ZNB20", "E5071C", "M5180")


def example_for(model, example, changes=None):
    return with_analyser(quick_text(changes, example), model)[0]


def run_with_kills(text, folder):
    """Kill a run while the analyser sweeps, while it is set up and while it is read, and resume it each time."""
    folder.mkdir(parents=True)
    rig = Rig(text, folder)

    def kill_in_the_sweep():
        when(rig.simulator, "", rig.kill)

    def arm(command, action, occurrence):
        when(rig.simulator, command, lambda: (rig.path / "journal.jsonl").exists() and action(), occurrence)

    def after_a_sweep(command):
        arm(TRIGGERS, lambda: arm(command, rig.kill, 1), 2)

    for prepare in (
        lambda: arm(TRIGGERS, kill_in_the_sweep, 2),
        lambda: after_a_sweep(("CALC1:DATA? S", "CALC1:MEAS1:DATA", "CALC1:SEL:DATA")),
        lambda: arm("SENS1:BWID ", rig.kill, 1),
    ):
        prepare()
        assert not rig.go(), "the kill did not strike"
    assert rig.go()
    assert_safe(rig.simulator)
    steps = [entry["step"] for entry in journal(rig.path) if entry["event"] == "step"]
    assert sorted(steps) == list(range(len(steps))), "a step was lost or done twice"
    return rig


def results_of(path):
    """Return each result with its standard deviation. The powers of a resonator are counted from the lowest."""
    run = cryocal.open_run(path)
    summary = experiment_of(run.config).analyse(run, write=False).summary
    if "statistics" in summary:
        return {"alpha": (summary["statistics"]["alpha"], summary["statistics"]["alpha_err"])}
    return {
        (number, index): (point["qi"], point["qi_err"])
        for number, resonator in enumerate(summary["resonators"])
        for index, point in enumerate(sorted(resonator["points"], key=lambda point: point["power_dbm"]))
    }


def deviations(ours, theirs):
    """Return how far each of our results lies from theirs, in standard deviations of the difference."""
    return [(value - theirs[key][0]) / math.hypot(error, theirs[key][1]) for key, (value, error) in ours.items()]
