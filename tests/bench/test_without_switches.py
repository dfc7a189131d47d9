"""A bench with one device that is always connected: an analyser alone, or one with an amplifier."""

import contextlib
import functools

import numpy as np
import pytest
import pyvisa

from cryocal import BenchError, InputError
from cryocal.bench import hand_work
from cryocal.bench.doctor import examine
from cryocal.bench.holding import Access, hold_bench, visit_bench
from cryocal.bench.restoring import connected_path, returning
from cryocal.config.bench import DeviceConfig
from cryocal.plans.demands import Demands
from cryocal.sim.simulator import Simulator
from cryocal.sim.visa import resource_manager
from support import SMALL, THERMOMETER, assert_safe, quick_config, send

ALONE = {"supply": None, "amplifiers": [], "thermometer": None}


@pytest.fixture
def reach(tmp_path):
    with contextlib.ExitStack() as stack:

        def start(changes):
            """The cavity example cannot do without switches, so they are taken out after it is parsed."""
            config = quick_config(SMALL | THERMOMETER | {"experiment.realizations": None, "bench.perturber": None})
            bare = {"switches": None, "standards": None, "devices": [DeviceConfig(name="cavity")]}
            config = config.model_copy(update={"bench": config.bench.model_copy(update=bare | changes)})
            simulator = Simulator(config)
            library = stack.enter_context(contextlib.closing(resource_manager(simulator))).visalib
            opener = functools.partial(pyvisa.ResourceManager, library)
            return config, Access(opener, simulator.clock, tmp_path, tmp_path, False, simulator.by_hand), simulator

        yield start


@pytest.mark.parametrize(("changes", "drain_v"), [(ALONE, []), ({}, [0.7])], ids=["alone", "with an amplifier"])
def test_selecting_the_one_path_only_biases(reach, changes, drain_v):
    config, access, simulator = reach(changes)
    assert [each.problems for each in examine(config, Demands({config.experiment.sweep: "sweep"}), access)] == [
        []
    ] * len(config.bench.instruments)
    with hold_bench(config, access, "test") as bench:
        with pytest.raises(InputError, match=r"Choose from cavity\."):
            bench.select("thru")
        bench.select("cavity")
        assert simulator.cryostat.drain_v == drain_v
        sweep = bench.measure()
        assert (sweep.metadata["path"], sweep.metadata["way"], bench.pulses) == ("cavity", None, 0)
        assert np.abs(sweep.s[:, 1, 0]).max() > 0.01
        bench.forget_setup(switches=True)
        bench.await_recovery()
        bench.select("cavity")
    assert_safe(simulator)


def test_the_commands_for_hand_work_on_an_analyser_alone(reach):
    config, access, simulator = reach(ALONE)
    with pytest.raises(InputError, match=r"no bench\.switches"):
        hand_work.switch(config, access, "1", reset=False)
    with pytest.raises(InputError, match=r"no bench\.amplifiers"):
        hand_work.bias(config, access, on=True)
    send(simulator, "vna", "OUTP ON")
    assert hand_work.make_safe(config, access) == (["switch RF off"], [])
    assert_safe(simulator)


def test_the_bias_is_put_back_and_a_failure_leads_to_the_safe_state(reach):
    config, access, simulator = reach({})
    with visit_bench(config, access, "test") as bench, returning(bench) as place:
        bench.select(connected_path(bench))
        bench.measure()
    assert place.notes == []
    assert_safe(simulator)
    with hold_bench(config, access, "test") as bench:
        bench.select("cavity")
        simulator.instruments["supply"].outputs[1].load_ohm = 1000
        with pytest.raises(BenchError, match="outside 10 to 20 mA"):
            bench.measure()
        assert_safe(simulator)
