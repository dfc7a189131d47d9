"""The tables of the shipped drivers and of their simulated models."""

import subprocess
import sys

import pytest

from cryocal.config.drivers import SHIPPED, load_plugin
from cryocal.sim.models import MODELS
from cryocal_drivers.plugin import Plugin


@pytest.mark.parametrize("role", SHIPPED)
def test_each_driver_is_a_plugin_and_has_a_simulated_model_if_it_has_an_address(role):
    assert all(isinstance(load_plugin(role, name), Plugin) for name in SHIPPED[role])
    assert set(MODELS[role]) == {name for name, driver in SHIPPED[role].items() if not driver.no_address}


@pytest.mark.slow
def test_a_driver_is_imported_only_when_a_configuration_names_it():
    script = """
import contextlib, sys
def loaded(): print(*(name for name in sys.modules if name.startswith(("cryocal_drivers.", "pyvisa"))), file=sys.stderr)
from cryocal.cli import app
with contextlib.suppress(SystemExit): app(["--help"])
loaded()
from cryocal.app.configuration import parse_config
from cryocal.config.examples import example_text
parse_config(example_text("sweeps"), "sweeps")
loaded()
"""
    lines = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stderr
    for_help, for_parsing = (set(line.split()) for line in lines.splitlines())
    drivers = {f"cryocal_drivers.{each.plugin.split(':')[0]}" for table in SHIPPED.values() for each in table.values()}
    assert not for_help & {*drivers, "pyvisa"}
    assert for_parsing & {*drivers, "pyvisa"} == {"cryocal_drivers.pna"}
