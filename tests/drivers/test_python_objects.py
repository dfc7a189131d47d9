"""The user's own Python objects as a thermometer and as a swept setting, and programs on Windows."""

import signal
import sys
import threading
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from cryocal import BenchError, InputError, open_run, programs
from cryocal_drivers import conformance
from cryocal_drivers.errors import InstrumentError
from cryocal_drivers.python_object import PythonObject, PythonThermometer
from support import measure, quick_config, quick_text

LAB = """
from pathlib import Path

fields = []

def set_field(value):
    if value == "bad":
        raise ValueError("no such field")
    fields.append(value)
    Path(__file__).with_name("fields").write_text(repr(fields))

def millikelvin():
    return 10 + len(fields)
"""


@pytest.fixture
def lab(monkeypatch):
    monkeypatch.setitem(sys.modules, "my_lab", module := SimpleNamespace(__spec__=None))
    return module


@pytest.mark.slow
def test_a_qcodes_parameter_and_a_pymeasure_property(lab):
    from pymeasure.adapters import ProtocolAdapter
    from pymeasure.instruments import Instrument
    from qcodes.parameters import Parameter
    from qcodes.validators import Numbers

    class Controller(Instrument):
        temperature = Instrument.measurement("T?", "Get the temperature in K.")
        field = Instrument.setting("B %g", "Set the field in T.")

    lab.mixing = Parameter("mixing", unit="mK", get_cmd=lambda: 12.5)
    lab.field = Parameter("field", unit="T", set_cmd=None, vals=Numbers(0, 1))
    conformance.check_thermometer(thermometer := PythonThermometer("my_lab:mixing", None))
    assert thermometer.temperature_k() == 0.0125
    PythonObject("my_lab:field").set("0.25", 5)
    assert lab.field() == 0.25
    with pytest.raises(InstrumentError, match="raised ValueError"):
        PythonObject("my_lab:field").set("2", 5)
    for name, unit in (("my_lab:field", None), ("my_lab:mixing", "K")):
        with pytest.raises(InstrumentError, match="gives its values in"):
            PythonThermometer(name, unit).temperature_k()

    lab.controller = Controller(ProtocolAdapter([("T?", "4.2"), ("T?", "4.1"), ("B 0.5", None)]), "", includeSCPI=False)
    thermometer = PythonThermometer("my_lab:controller.temperature", None)
    assert [thermometer.temperature_k(), thermometer.temperature_k()] == [4.2, 4.1]
    PythonObject("my_lab:controller.field").set("0.5", 5)
    assert lab.controller.adapter._index == 3


@pytest.mark.parametrize("value", [None, float("nan"), 0, -1.0, 1e6])
def test_a_value_that_is_no_temperature_is_unknown(lab, value):
    lab.read = lambda: value
    assert PythonThermometer("my_lab:read", "K").temperature_k() is None


def test_code_that_hangs_exits_or_is_missing_is_an_error_of_the_instrument(lab):
    released = threading.Event()
    lab.hang, lab.leave, lab.text = released.wait, sys.exit, lambda: "cold"
    hanging = PythonThermometer("my_lab:hang", None, timeout_s=0.02)
    for message in ("did not return within", "has not returned from an earlier call"):
        with pytest.raises(InstrumentError, match=message):
            hanging.temperature_k()
    released.set()
    for name, message in (("leave", "SystemExit"), ("text", "not a number"), ("nothing", "AttributeError")):
        with pytest.raises(InstrumentError, match=message):
            PythonThermometer(f"my_lab:{name}", None).temperature_k()


def run_with_field(tmp_path, values, file="lab.py"):
    (tmp_path / "lab.py").write_text(LAB)
    changes = {
        "bench.thermometer": {"driver": "python", "python": f"{tmp_path / 'lab.py'}:millikelvin", "unit": "mK"},
        "series": {"hook": {"python": f"{tmp_path / file}:set_field", "values": values, "final_value": "0"}},
        "simulator": {"run_hook": True},
        "experiment.sweep.points": 11,
    }
    return open_run(measure(quick_text(changes, "sweeps"), tmp_path / "run").path)


def test_a_run_sweeps_a_setting_and_reads_a_thermometer_from_one_file(tmp_path):
    run = run_with_field(tmp_path, ["0.1", "off"])
    assert (tmp_path / "fields").read_text() == "[0.1, 'off', 0]"
    assert [each.temperature_k for each in run.conditions] == pytest.approx([0.011, 0.012])


def test_a_setting_that_fails_stops_the_run_at_its_final_value(tmp_path):
    with pytest.raises(InputError, match="is missing"):
        run_with_field(tmp_path, ["1"], "other.py")
    with pytest.raises(BenchError, match="no such field"):
        run_with_field(tmp_path, ["1", "bad"])
    assert (tmp_path / "fields").read_text() == "[1, 0]"


@pytest.mark.parametrize(
    "hook", [{}, {"python": "lab.py:field"}, {"python": "lab"}, {"python": "a:b", "command": ["c"]}]
)
def test_a_hook_needs_one_command_or_one_well_named_object(hook):
    with pytest.raises(InputError, match=r"series\.hook\.(command|python)"):
        quick_config({"series": {"hook": hook | {"values": ["1"]}}, "simulator.run_hook": False})


def test_on_windows_a_program_is_asked_to_end_before_it_is_killed_and_a_batch_file_is_found(monkeypatch):
    monkeypatch.setattr(signal, "CTRL_BREAK_EVENT", 1, raising=False)
    monkeypatch.setattr("subprocess.CREATE_NEW_PROCESS_GROUP", 512, raising=False)
    monkeypatch.setattr("shutil.which", lambda name: rf"C:\lab\{name}.BAT")
    programs.stop(process := Mock(), 30)
    assert [call[:2] for call in process.method_calls[:3]] == [("send_signal", (1,)), ("wait", (30,)), ("kill", ())]
    assert programs.apart_from_console()["creationflags"] == 512
    assert programs.with_full_path(["magnet", "1 T"]) == [r"C:\lab\magnet.BAT", "1 T"]
