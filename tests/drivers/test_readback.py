"""A driver that reports only the power must serve everywhere that the PNA driver does."""

import dataclasses

import numpy as np
import pytest

import cryocal
from cryocal_drivers import pna
from cryocal_drivers.protocols import Readback, SweepData, SweepSettings
from cryocal_drivers.readback import complete_readback
from support import SMALL, cli, measure, quick_text


def test_the_report_wins_and_the_request_fills_the_gaps():
    settings = SweepSettings(4e9, 8e9, 3, -20, 90, 4, switch_terms=False, source_attenuation_db=10)
    reported = {"power_dbm": np.float32(-20.5), "if_bandwidth_hz": 100, "averages": None, "own_key": 7}
    found = complete_readback(settings, SweepData(np.array([4e9, 6e9, 8e9]), np.ones((3, 2, 2)), None, reported))
    assert set(found) == {*Readback.__annotations__, "own_key"}
    assert type(found["power_dbm"]) is float
    expected = {"port_2_power_dbm": -20.5, "if_bandwidth_hz": 100, "averaging": 1, "averages": 4, "points": 3}
    assert found.items() >= (expected | {"source_attenuation_db": 10, "stop_hz": 8e9}).items()


@pytest.mark.slow
def test_a_run_by_a_driver_that_reports_only_the_power_can_be_checked(tmp_path, monkeypatch):
    full = pna.Pna.measure

    def terse(driver, settings, **options):
        return dataclasses.replace(full(driver, settings, **options), readback={"power_dbm": settings.power_dbm})

    monkeypatch.setattr(pna.Pna, "measure", terse)
    config = tmp_path / "bench.toml"
    config.write_text(quick_text(SMALL), encoding="utf-8")
    run = measure(quick_text(SMALL), tmp_path / "run").path
    assert set(cryocal.open_run(run).sweep("thru").metadata["settings"]) == set(Readback.__annotations__)
    cli("check", config, "--against", run)
