"""Run `doctor` on the replies in a file of `doctor --record`."""

import json

from cryocal.app.configuration import _NO_EXPERIMENT
from cryocal.app.wiring import Wiring
from cryocal.bench.doctor import examine
from cryocal.config.experiment import ExperimentSettings
from cryocal.config.load import validate_config
from cryocal.plans.demands import Demands
from cryocal_drivers.recording import ReplayingPort


def replay(path):
    """Return the findings of each recorded instrument, by role. No message reaches a simulated instrument."""
    recording = json.loads(path.read_text("utf-8"))
    sweep = _NO_EXPERIMENT["sweep"] | {"power": "-20 dBm"}
    table = {"bench": recording["bench"], "experiment": _NO_EXPERIMENT | {"sweep": sweep}}
    config, exchanges = validate_config(table, ExperimentSettings, str(path)), recording["exchanges"]
    with Wiring(config).access() as access:
        access.clock.now = lambda: recording["time_s"]
        demands = Demands({config.experiment.sweep: ""})
        findings = examine(config, demands, access, lambda role, port: ReplayingPort(exchanges.get(role, [])))
    return {each.role: each for each in findings if exchanges.get(each.role)}
