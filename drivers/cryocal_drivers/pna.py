"""Keysight/Agilent PNA network analysers, from the E836x to the N52xx.

The driver uses the `CALC:PAR` commands, which old and new firmware share. It never presets the analyser,
because a preset turns RF on at full power.
"""

import logging

import numpy as np
from numpy.typing import NDArray

from cryocal_drivers import scpi, scpi_optional
from cryocal_drivers.clock import Clock, wait_until
from cryocal_drivers.errors import InstrumentError, LinkError, SettingError, UpsetError
from cryocal_drivers.plugin import Context, Plugin
from cryocal_drivers.pna_commands import S_TRACES, SOURCE_FAULTS, SOURCE_STATUS, SWITCH_TRACES, Loops, source_ports
from cryocal_drivers.pna_setup import Channel, Setup
from cryocal_drivers.protocols import AnalyserLimits, SweepData, SweepSettings
from cryocal_drivers.sweep_grid import points_in
from cryocal_drivers.transport import LineSettings, Link

__all__ = ["LINE", "Loops", "Pna"]

log = logging.getLogger(__name__)

LINE = LineSettings()

# SWE:TIME? leaves out retrace, band changes and attenuator settling.
_DEADLINE_FACTOR = 2.0
_DEADLINE_PER_SWEEP_S = 1.0
_DEADLINE_MARGIN_S = 10.0

_Traces = dict[str, NDArray[np.complex128]]


class _SwitchedOff(InstrumentError):
    """RF was switched off during a sweep. The sweep is not repeated, since someone may have had a reason."""


class Pna:
    def __init__(self, link: Link, clock: Clock, loops: Loops | None = None) -> None:
        self._link = link
        self._clock = clock
        self._channel = Channel(link, loops)
        self._setup: Setup | None = None
        self._last_points: dict[str, complex] = {}

    def identify(self) -> str:
        return scpi.identify(self._link, r"E83[56]\d[A-C]|N52\d\d[A-C]", "a PNA (E836x or N52xx)")

    def capabilities(self) -> AnalyserLimits:
        """Ask for the limits, and change no setting. If a query is refused, the error queue is emptied."""
        link = self._link
        return AnalyserLimits(
            options=(scpi_optional.ask(link, "*OPT?") or "").strip('"'),
            lowest_hz=scpi_optional.number(link, "SENS1:FREQ:STAR? MIN"),
            highest_hz=scpi_optional.number(link, "SENS1:FREQ:STOP? MAX"),
            most_points=scpi_optional.number(link, "SENS1:SWE:POIN? MAX"),
            lowest_power_dbm=scpi_optional.number(link, "SOUR1:POW1? MIN"),
            highest_power_dbm=scpi_optional.number(link, "SOUR1:POW1? MAX"),
            attenuator_is_held=scpi_optional.number(link, "SOUR1:POW1:ATT:AUTO?") == 0,
            rf_on=self.rf_is_on(),
        )

    def rf_off(self) -> None:
        # Confirmed by readback, so that an old entry in the error queue cannot make this fail.
        self._link.write("OUTP OFF")
        if self.rf_is_on():
            raise InstrumentError(f"{self._link.name} did not switch RF off. Switch it off by hand.")

    def rf_is_on(self) -> bool:
        return scpi.number(self._link, "OUTP?") != 0

    def configure(self, settings: SweepSettings) -> None:
        self._setup_for(settings)

    def measure(self, settings: SweepSettings, *, switch_terms: bool = False) -> SweepData:
        setup = self._setup_for(settings)
        try:
            try:
                return self._measure(setup, switch_terms)
            except SettingError as error:
                log.warning("%s Setting it up again and repeating the sweep.", error)
                self.forget_setup()
                return self._measure(self._setup_for(settings), switch_terms)
        except InstrumentError as error:
            self.forget_setup()
            if isinstance(error, LinkError | _SwitchedOff):
                raise
            raise UpsetError(str(error)) from error  # it accepted these same settings before

    def forget_setup(self) -> None:
        self._setup = None

    def _setup_for(self, settings: SweepSettings) -> Setup:
        if self._setup is None or self._setup.settings != settings:
            self.forget_setup()
            self.rf_off()
            self._setup = self._channel.set_up(settings)
        return self._setup

    def _measure(self, setup: Setup, switch_terms: bool) -> SweepData:
        self._link.write("*CLS")
        self._channel.require_unchanged(setup)  # before RF goes on: someone may have raised the power
        scpi.send_confirmed(self._link, "OUTP ON")
        names = [name for name in setup.traces if switch_terms or name in S_TRACES]
        axes_hz, parts = [], []
        for piece in setup.pieces:
            if len(piece) == 1:  # segments stay as they were set up, and a change would show in the axis
                self._channel.set_grid(piece)
            traces = self._acquire(setup, names, points_in(piece))
            if self._ends_in_old_data(traces):
                log.warning("A sweep of %s ended as the one before did. Repeating it.", self._link.name)
                traces = self._acquire(setup, names, points_in(piece))
            self._last_points = {name: trace[-1] for name, trace in traces.items()}
            parts.append(traces)
            axes_hz.append(self._channel.read_grid(piece))
        if not self.rf_is_on():
            raise _SwitchedOff(f"RF on {self._link.name} was switched off during the sweep.")
        scpi.check_errors(self._link, "reading the sweep")
        self._require_good_source()

        frequency_hz = np.concatenate(axes_hz)
        traces = dict.fromkeys((*S_TRACES, *SWITCH_TRACES), np.full(len(frequency_hz), complex(np.nan, np.nan)))
        traces |= {name: np.concatenate([part[name] for part in parts]) for name in names}
        grid = {"start_hz": float(frequency_hz[0]), "stop_hz": float(frequency_hz[-1]), "points": len(frequency_hz)}
        return SweepData(
            frequency_hz=frequency_hz,
            s=np.stack([traces[name] for name in S_TRACES], axis=1).reshape(-1, 2, 2),
            switch_terms=(traces["cryocal_forward"], traces["cryocal_reverse"]) if switch_terms else None,
            readback=grid | setup.readback,
        )

    def _require_good_source(self) -> None:
        """Raise if the source was unlevelled or unlocked. By default neither reaches the error queue."""
        for query in SOURCE_STATUS:  # one at a time, since asking for the events clears them
            status = int(scpi_optional.number(self._link, query) or 0)
            for bit, fault in SOURCE_FAULTS.items():
                if status & bit:
                    raise SettingError(f"The source of {self._link.name} {fault}")

    def _ends_in_old_data(self, traces: _Traces) -> bool:
        """Detect a sweep that was stopped with Hold. It looks finished, but its last point is old or zero."""
        for reflection, transmission in (("cryocal_s11", "cryocal_s21"), ("cryocal_s22", "cryocal_s12")):
            name = reflection if reflection in traces else transmission
            if name in traces and traces[name][-1] in (0, self._last_points.get(name)):
                return True
        return False

    def _acquire(self, setup: Setup, names: list[str], points: int) -> _Traces:
        self._sweep(setup.settings)
        self._channel.require_unchanged(setup)
        return {name: self._read_trace(name, points) for name in names}

    def _sweep(self, settings: SweepSettings) -> None:
        least_s = settings.averages * scpi.number(self._link, "SENS1:SWE:TIME?")
        # Averaging sends no triggers of its own, and keeps old sweeps until it is cleared.
        for command in ("SENS1:AVER:CLE", f"SENS1:SWE:GRO:COUN {settings.averages}", "SENS1:SWE:MODE GRO"):
            scpi.send_confirmed(self._link, command)
        per_port_s = _DEADLINE_FACTOR * least_s + settings.averages * _DEADLINE_PER_SWEEP_S
        timeout_s = len(source_ports(settings)) * per_port_s + _DEADLINE_MARGIN_S
        self._clock.sleep(least_s)
        if not wait_until(
            lambda: self._link.query("SENS1:SWE:MODE?", polling=True) == "HOLD",
            self._clock,
            timeout_s=timeout_s - least_s,
            interval_s=min(max(least_s / 50, 0.02), 2.0),
        ):
            raise InstrumentError(
                f"{self._link.name} did not finish its sweep within {timeout_s:.0f} s. "
                "Look for a message on its screen."
            )

    def _read_trace(self, name: str, points: int) -> NDArray[np.complex128]:
        scpi.send_confirmed(self._link, f"CALC1:PAR:SEL '{name}'")  # if it were lost, we would read another trace
        return scpi.floats(self._link, "CALC1:DATA? SDATA", 2 * points).view(np.complex128)


def _make(context: Context) -> Pna:
    split = context.settings["test_set"]
    loops = Loops(tuple(split["receivers"]), tuple(split["references"]), split["reference_path"]) if split else None
    return Pna(context.link, context.clock, loops)


PLUGIN = Plugin(_make, LINE)
