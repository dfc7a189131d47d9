"""The unmodified QCoDeS drivers of the SGS100A and the Triton, against the simulator on a socket."""

import contextlib

import pytest

from cryocal.sim.server import serve
from cryocal.sim.simulator import Simulator
from support import PERFECT, quick_config
from support.instruments import pump, table

pytestmark = pytest.mark.slow


def test_qcodes_drives_the_sgs100a():
    from qcodes.instrument_drivers.rohde_schwarz import RohdeSchwarzSGS100A

    simulator = Simulator(quick_config(pump()))
    true = simulator.instruments["pump"]
    with (
        serve(simulator) as addresses,
        contextlib.closing(RohdeSchwarzSGS100A("pump", addresses["pump"], visalib="@py")) as client,
    ):
        assert client.IDN()["model"] == "SGS100A"
        client.reset()
        client.frequency(7.5e9)
        client.power(-20)
        client.ref_osc_source("EXT")
        client.pulsemod_state("off")
        client.IQ_state("off")
        client.on()
        assert (client.frequency(), client.power(), client.status()) == (7.5e9, -20, True)
        assert (true.frequency_hz, true.power_dbm, simulator.cryostat.pump_on) == (7.5e9, -20, True)
        client.off()
        assert (client.status(), client.ask("SYST:ERR?")) == (False, '+0,"No error"')


def test_qcodes_drives_the_triton():
    from qcodes.instrument_drivers.oxford import OxfordTriton

    fridge = table("thermometer", "triton", channel=8) | {"simulator.temperature": "12 mK"}
    simulator = Simulator(quick_config(PERFECT | fridge))
    with serve(simulator) as addresses:
        _, host, port, _ = addresses["thermometer"].split("::")
        with contextlib.closing(OxfordTriton("fridge", host, int(port), timeout=2)) as client:
            assert (client.IDN()["model"], client.status(), client.action()) == ("TRITON", "OK", "Circulating")
            assert (client.MC(), client.T8(), client.T2(), client.pid_control_channel()) == (0.012, 0.012, 3.0, 8)
            client.pid_ramp("off")
            client.pid_setpoint(0.05)
            client.pid_range(3.16)
            client.pid_mode("on")
            assert (client.pid_setpoint(), client.pid_range(), client.pid_mode()) == (0.05, 3.16, "on")
            client.T8_state("off")
            assert client.T8_state() == "off"
    assert simulator.instruments["thermometer"].held_k == 0.05
