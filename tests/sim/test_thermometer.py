import pytest

from cryocal.sim.simulator import Simulator
from support import QUIET, quick_config, send


@pytest.mark.parametrize(
    ("true_k", "readings_k"),
    [
        (294, {6: 29, 5: 294, 2: 294, 1: 294}),
        (209, {6: 15, 5: 209}),
        (4, {6: 4, 5: 4, 1: 45}),
        (0.01, {6: 0.01, 5: 0.9, 2: 3, 3: 0}),
    ],
)
def test_only_the_warmer_stages_can_tell_a_warm_fridge(true_k, readings_k):
    changes = {"simulator.start_temperature": None, "simulator.temperature": f"{true_k} K"}
    simulator = Simulator(quick_config(QUIET | changes, "cooldown"))
    for channel, reading_k in readings_k.items():
        assert float(send(simulator, "thermometer", f"KRDG? {channel}")) == pytest.approx(reading_k)
        assert (send(simulator, "thermometer", f"RDGST? {channel}") == "000") == (reading_k > 0)
