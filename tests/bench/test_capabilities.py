"""A lab's own drivers that cannot do all that the configuration asks of them."""

from types import SimpleNamespace

import pytest

from cryocal.bench import hand_work
from cryocal_drivers import edu36311a, lakeshore
from cryocal_drivers.plugin import Plugin
from support import SMALL, SUPPLY_CHANNEL, THERMOMETER, assert_safe, cli, quick_config, quick_text, send
from support.rig import Rig


def only(driver, *methods):
    return SimpleNamespace(**{name: getattr(driver, name) for name in ("identify", *methods)})


BIAS_ONLY = Plugin(
    lambda context: only(
        edu36311a.Edu36311a(context.link, context.clock), "ramp_to", "ramp_off", "voltage_v", "current_a", "fault"
    )
)
NO_HEATER = Plugin(
    lambda context: only(lakeshore.LakeShore(context.link, context.clock, model="336", channel="A"), "temperature_k")
)
BROKEN = Plugin(lambda context: 1 / 0)
HEATER = {"bench.thermometer.heater": {"output": 1, "range": 1, "max_setpoint": "10 K"}}
LACKING = {
    "arm_pulse, end_pulse, fire_pulse": SUPPLY_CHANNEL | {"bench.supply.driver": "lab"},
    "heater_off, hold_k": THERMOMETER | HEATER | {"bench.thermometer.driver": "lab"},
}
UNUSABLE = {"cannot be set up": {"bench.perturber.driver": "lab"}}


@pytest.fixture(autouse=True)
def _installed(tmp_path, monkeypatch):
    (info := tmp_path / "site/lab-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Name: lab\nVersion: 1.0\n")
    plugins = {"supply": "BIAS_ONLY", "thermometer": "NO_HEATER", "perturber": "BROKEN"}
    (info / "entry_points.txt").write_text(
        "".join(f"[cryocal.drivers.{role}]\nlab = {__name__}:{name}\n" for role, name in plugins.items())
    )
    monkeypatch.syspath_prepend(info.parent)


@pytest.mark.parametrize("methods", LACKING)
def test_a_driver_that_lacks_a_capability_is_refused_before_anything_is_sent(methods, tmp_path):
    (config := tmp_path / "bench.toml").write_text(quick_text(SMALL | LACKING[methods]))
    for command in (["plan"], ["doctor"], ["run", "--out", tmp_path / "run"]):
        assert f"lacks ({methods})" in cli(*command, config, status=2).stderr


@pytest.mark.parametrize("changes", (LACKING | UNUSABLE).values(), ids=list(LACKING | UNUSABLE))
def test_safe_does_all_the_rest_when_one_driver_cannot(changes, tmp_path):
    rig = Rig(quick_text(SMALL | changes), tmp_path)
    with rig.access() as access:
        hand_work.bias(quick_config(), access, on=True)
        send(rig.simulator, "vna", "OUTP ON")
        assert len(hand_work.make_safe(rig.config, access).problems) == 1
    assert_safe(rig.simulator)
