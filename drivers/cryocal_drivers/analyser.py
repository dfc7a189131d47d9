"""Take sweeps with an SCPI network analyser of any dialect, and refuse those that cannot be trusted.

The analyser is never preset, because a preset turns RF on at full power.
"""

import logging
import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cryocal_drivers import scpi, scpi_optional
from cryocal_drivers.analyser_channel import Channel, Setup
from cryocal_drivers.analyser_traces import S_TRACES, SWITCH_TRACES, source_ports
from cryocal_drivers.clock import Clock, wait_until
from cryocal_drivers.errors import InstrumentError, LinkError, SettingError, UpsetError
from cryocal_drivers.protocols import AnalyserLimits, SweepData, SweepSettings
from cryocal_drivers.sweep_grid import Piece, points_in

log = logging.getLogger(__name__)

# The sweep time leaves out retrace, band changes and attenuator settling.
_DEADLINE_FACTOR = 2.0
_DEADLINE_PER_SWEEP_S = 1.0
_DEADLINE_MARGIN_S = 10.0

_Traces = dict[str, NDArray[np.complex128]]


class _SwitchedOff(InstrumentError):
    """RF was switched off during a sweep. The sweep is not repeated, since someone may have had a reason."""


class ScpiAnalyser:
    def __init__(self, channel: Channel, clock: Clock) -> None:
        self._link = channel.link
        self._clock = clock
        self._channel = channel
        self._setup: Setup | None = None
        self._last_points: dict[str, complex] = {}

    def identify(self) -> str:
        return self._channel.identify()

    def capabilities(self) -> AnalyserLimits:
        """Ask for the limits, and change no setting. If a query is refused, the error queue is emptied."""
        channel = self._channel
        limits = AnalyserLimits(
            options=(scpi_optional.ask(self._link, "*OPT?") or "").strip('"'),
            lowest_hz=channel.limit("lowest_hz"),
            highest_hz=channel.limit("highest_hz"),
            most_points=channel.limit("most_points"),
            lowest_power_dbm=channel.limit("lowest_power_dbm"),
            highest_power_dbm=channel.limit("highest_power_dbm"),
            attenuator_is_held=channel.attenuator_is_held(),
            rf_on=self.rf_is_on(),
        )
        if limits.lowest_power_dbm is None or limits.highest_power_dbm is None:
            return limits
        offset_db = channel.power_offset_db()  # a set-up clears it
        return replace(
            limits,
            lowest_power_dbm=limits.lowest_power_dbm - offset_db,
            highest_power_dbm=limits.highest_power_dbm - offset_db,
        )

    def leftovers(self) -> dict[str, str | None]:
        """Return each setting that a set-up would undo, with its value, and with None each that is not reported."""
        return scpi_optional.differences(self._link, self._channel.PLAIN)

    def rf_off(self) -> None:
        # Confirmed by readback, so that an old entry in the error queue cannot make this fail.
        self._link.write("OUTP OFF")
        if self.rf_is_on():
            raise InstrumentError(f"{self._link.name} did not switch RF off. Switch it off by hand.")

    def rf_is_on(self) -> bool:
        return scpi.number(self._link, "OUTP?") != 0

    def configure(self, settings: SweepSettings) -> None:
        self._setup_for(self._in_passes(settings, switch_terms=False)[0])

    def measure(self, settings: SweepSettings, *, switch_terms: bool = False) -> SweepData:
        settings, passes = self._in_passes(settings, switch_terms=switch_terms)
        setup = self._setup_for(settings)
        try:
            try:
                return self._measure(setup, passes, switch_terms)
            except SettingError as error:
                log.warning("%s Setting it up again and repeating the sweep.", error)
                self.forget_setup()
                return self._measure(self._setup_for(settings), passes, switch_terms)
        except InstrumentError as error:
            self.forget_setup()
            if isinstance(error, LinkError | _SwitchedOff):
                raise
            raise UpsetError(str(error)) from error  # it accepted these same settings before

    def forget_setup(self) -> None:
        self._setup = None

    def _in_passes(self, settings: SweepSettings, *, switch_terms: bool) -> tuple[SweepSettings, int]:
        """Share the averages among equal passes that the analyser can take. Returns one pass, and their number."""
        passes = math.ceil(settings.averages / self._channel.most_averages(switch_terms=switch_terms))
        if passes <= 1:
            return settings, 1
        return replace(settings, averages=math.ceil(settings.averages / passes)), passes

    def _setup_for(self, settings: SweepSettings) -> Setup:
        if self._setup is None or self._setup.settings != settings:
            self.forget_setup()
            self.rf_off()
            self._setup = self._channel.set_up(settings)
        return self._setup

    def _measure(self, setup: Setup, passes: int, switch_terms: bool) -> SweepData:
        self._link.write("*CLS")
        self._channel.require_unchanged(setup)  # before RF goes on: someone may have raised the power
        scpi.send_confirmed(self._link, "OUTP ON")
        names = [name for name in setup.traces if switch_terms or name in S_TRACES]
        axes_hz, parts = [], []
        for piece in setup.pieces:
            # A lone table of segments stays as it was set up, and a change would show in the axis.
            if len(piece) == 1 or len(setup.pieces) > 1:
                self._channel.set_grid(piece)
            parts.append(self._mean_of_passes(setup, piece, names, passes))
            axes_hz.append(self._channel.read_grid(piece))
        if not (self.rf_is_on() or self.rf_is_on()):  # one garbled reply must not end a run
            raise _SwitchedOff(f"RF on {self._link.name} was switched off during the sweep.")
        scpi.check_errors(self._link, "reading the sweep")
        self._channel.require_good_source()

        frequency_hz = np.concatenate(axes_hz)
        traces = dict.fromkeys((*S_TRACES, *SWITCH_TRACES), np.full(len(frequency_hz), complex(np.nan, np.nan)))
        traces |= {name: np.concatenate([part[name] for part in parts]) for name in names}
        grid = {"start_hz": float(frequency_hz[0]), "stop_hz": float(frequency_hz[-1]), "points": len(frequency_hz)}
        readback = grid | setup.readback
        if passes > 1:
            readback |= {"averaging": 1.0, "averages": passes * setup.readback["averages"]}
        return SweepData(
            frequency_hz=frequency_hz,
            s=np.stack([traces[name] for name in S_TRACES], axis=1).reshape(-1, 2, 2),
            switch_terms=(traces["cryocal_forward"], traces["cryocal_reverse"]) if switch_terms else None,
            readback=readback,
        )

    def _mean_of_passes(self, setup: Setup, piece: Piece, names: list[str], passes: int) -> _Traces:
        sums = self._fresh_traces(setup, piece, names)
        if passes == 1:
            return sums
        for _ in range(passes - 1):
            traces = self._fresh_traces(setup, piece, names)
            sums = {name: scpi.with_nan(sums[name]) + scpi.with_nan(traces[name]) for name in names}
        return {name: total / passes for name, total in sums.items()}

    def _fresh_traces(self, setup: Setup, piece: Piece, names: list[str]) -> _Traces:
        traces = self._acquire(setup, piece, names)
        if self._ends_in_old_data(traces):
            log.warning("A sweep of %s ended as the one before did. Repeating it.", self._link.name)
            traces = self._acquire(setup, piece, names)
        self._last_points = {name: trace[-1] for name, trace in traces.items()}
        return traces

    def _ends_in_old_data(self, traces: _Traces) -> bool:
        """Detect a sweep that was stopped with Hold. It looks finished, but its last point is old or zero."""
        for reflection, transmission in (("cryocal_s11", "cryocal_s21"), ("cryocal_s22", "cryocal_s12")):
            name = reflection if reflection in traces else transmission
            if name in traces and traces[name][-1] in (0, self._last_points.get(name)):
                return True
        return False

    def _acquire(self, setup: Setup, piece: Piece, names: list[str]) -> _Traces:
        self._sweep(setup, piece)
        self._channel.require_unchanged(setup)
        return {name: self._channel.read_trace(name, points_in(piece)) for name in names}

    def _sweep(self, setup: Setup, piece: Piece) -> None:
        settings, channel = setup.settings, self._channel
        least_s = settings.averages * channel.sweep_time_s(setup, piece)
        if not wait_until(channel.can_trigger, self._clock, timeout_s=_DEADLINE_MARGIN_S, interval_s=0.05):
            raise SettingError(f"{self._link.name} is not waiting for a trigger.")
        channel.trigger(settings.averages)
        per_port_s = _DEADLINE_FACTOR * least_s + settings.averages * _DEADLINE_PER_SWEEP_S
        timeout_s = len(source_ports(settings)) * per_port_s + _DEADLINE_MARGIN_S
        self._clock.sleep(least_s)
        interval_s = min(max(least_s / 50, 0.02), 2.0)
        if not wait_until(channel.is_idle, self._clock, timeout_s=timeout_s - least_s, interval_s=interval_s):
            raise InstrumentError(
                f"{self._link.name} did not finish its sweep within {timeout_s:.0f} s. "
                "Look for a message on its screen."
            )
