"""One channel of the analyser: its stimulus, triggering, averaging and traces."""

import math
import re
from dataclasses import dataclass, field, replace

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.sim.analyser_models import Model
from cryocal.sim.analyser_source import FAST_SWEEP_SPIKE_DB, PHASE_UNLOCKED, UNLEVELLED, SourcePort, drive_factor
from cryocal.sim.cryostat import Conditions, Cryostat
from cryocal.sim.scpi import ScpiError

_NOISE_FLOOR_DBM_PER_HZ = -125.0
_WIDEST_STEPPED_HZ = 1e3  # up to this IF bandwidth, a sweep is stepped whatever was asked
_RECEIVERS = ({"a1": 0, "b1": 1, "a2": 2, "b2": 3}, {"R1": 0, "A": 1, "R2": 2, "B": 3})


@dataclass
class Marker:
    position_hz: float
    shown: bool = False
    discrete: bool = False

    def on_axis_hz(self, axis_hz: Reals) -> float:
        if self.discrete:
            return float(axis_hz[np.argmin(np.abs(axis_hz - self.position_hz))])
        return float(np.clip(self.position_hz, axis_hz[0], axis_hz[-1]))


@dataclass
class Trace:
    name: str
    parameter: str
    number: int
    shown_at: tuple[int, int] | None = None
    """The number of its window, and its place in that window."""
    display_format: str = "MLOG"
    markers: dict[int, Marker] = field(default_factory=dict)
    smoothing: bool = False
    delay_s: float = 0.0
    label: str = ""
    """Its parameter in the words of the dialect, if those differ."""


@dataclass
class Segment:
    start_hz: float
    stop_hz: float
    points: int
    if_bandwidth_hz: float
    power_dbm: float
    on: bool = False


def receivers_of(parameter: str) -> tuple[int, int, int | None]:
    """Return the source, numerator and denominator of a parameter, as indices into `Cryostat.waves`."""
    if match := re.fullmatch(r"S([12])_?([12])", parameter.upper()):
        source = int(match[2]) - 1
        return source, 2 * int(match[1]) - 1, 2 * source
    if match := re.fullmatch(r"(\w+)(?:/(\w+))?, ?([12])", parameter):
        for names in _RECEIVERS:  # one ratio cannot mix the two styles
            if match[1] in names and (match[2] is None or match[2] in names):
                return int(match[3]) - 1, names[match[1]], names.get(match[2] or "")
    raise ScpiError(-224)


@dataclass
class _Average:
    """The average of finished sweeps. It keeps their conditions, and computes the data only when they are read."""

    sweeps: int = 0
    weights: dict[tuple[Conditions, tuple[float, ...]], float] = field(default_factory=dict)
    noise_mw: Reals = field(default_factory=lambda: np.zeros(4))
    """The noise power at each receiver."""
    sources: set[int] = field(default_factory=set)
    """The source ports that the last sweep drove."""
    waves: Complexes | None = None

    def add(self, conditions: Conditions, drive: tuple[float, ...], noise_mw: Reals, factor: int) -> None:
        # Past the averaging factor, old sweeps decay but never drop out.
        self.sweeps += 1
        weight = 1 / min(self.sweeps, factor)
        self.weights = {key: w * (1 - weight) for key, w in self.weights.items() if w * (1 - weight) > 1e-9}
        self.weights[conditions, drive] = self.weights.get((conditions, drive), 0.0) + weight
        self.noise_mw = self.noise_mw * (1 - weight) ** 2 + noise_mw * weight**2
        self.waves = None


@dataclass
class Channel:
    model: Model
    cryostat: Cryostat
    sweep_began_s: float
    start_hz: float = field(init=False)
    stop_hz: float = field(init=False)
    cw_hz: float = 1e9
    points: int = 201
    sweep_type: str = "LIN"
    if_bandwidth_hz: float = field(init=False)
    fixed_sweep_time_s: float = 0.0
    power_dbm: dict[int, float] = field(init=False)
    port_mode: dict[int, str] = field(default_factory=lambda: {1: "AUTO", 2: "AUTO"})
    ports: dict[int, SourcePort] = field(default_factory=lambda: {1: SourcePort(), 2: SourcePort()})
    receiver_attenuation_db: dict[str, int] = field(default_factory=lambda: {"AREC": 0, "BREC": 0})
    sweep_speed: str = "NORM"
    sweep_generation: str = "STEP"
    """A real analyser presets to analog. Here a script that never chooses gets undistorted data."""
    trigger_mode: str = "CHAN"
    """Kept, with no effect: triggers come at once."""
    frequency_offset: bool = False
    source_status: int = 0
    """The hardware status bits of the last sweep."""
    source_events: int = 0
    """The bits that have come on since this was last read or cleared."""
    ports_coupled: bool = True
    fixed_attenuation_db: int | None = None
    reference_path: str = "INT"
    averaging: bool = False
    average_count: int = 1
    average_mode: str = "SWE"
    group_count: int = 1
    mode: str = "CONT"
    sweeps_left: float = math.inf
    correction: bool = False
    port_extension: bool = False
    fixture: bool = False
    power_slope: bool = False
    other_processing: dict[str, str] = field(default_factory=dict)
    """Further settings that change the data and are not at their preset, with their values."""
    point_delay_s: float = 0.0
    enabled: bool = True
    """Whether it is swept at all."""
    segments: list[Segment] = field(default_factory=list)
    arbitrary_segments: bool = False
    segment_bandwidths: bool = False
    segment_powers: bool = False
    segment_times: bool = False
    """Kept, with no effect: no segment has a time of its own."""
    traces: list[Trace] = field(default_factory=list)
    selected: Trace | None = None
    _average: _Average = field(default_factory=_Average)

    def __post_init__(self) -> None:
        self.start_hz, self.stop_hz = self.model.lowest_hz, self.model.highest_hz
        self.if_bandwidth_hz = self.model.preset_bandwidth_hz
        self.power_dbm = dict.fromkeys((1, 2), self.model.preset_power_dbm)

    @property
    def centre_hz(self) -> float:
        return (self.start_hz + self.stop_hz) / 2

    @property
    def span_hz(self) -> float:
        return self.stop_hz - self.start_hz

    @property
    def swept(self) -> list[Segment]:
        """The swept segments, with the bandwidth and power that apply. An unsegmented sweep counts as one."""
        whole = Segment(self.start_hz, self.stop_hz, self.points, self.if_bandwidth_hz, max(self.power_dbm.values()))
        if self.sweep_type != "SEGM":
            return [whole]
        return [
            replace(
                each,
                if_bandwidth_hz=(each if self.segment_bandwidths else whole).if_bandwidth_hz,
                power_dbm=(each if self.segment_powers else whole).power_dbm,
            )
            for each in self.segments
            if each.on
        ]

    @property
    def peak_power_dbm(self) -> float:
        """The highest power that really leaves a port."""
        spike_db = FAST_SWEEP_SPIKE_DB if self.sweep_speed == "FAST" else 0.0
        excess_db = max(port.excess_db for port in self.ports.values())
        return max(each.power_dbm for each in self.swept) + excess_db + spike_db

    @property
    def swept_points(self) -> int:
        return sum(each.points for each in self.swept)

    @property
    def frequency_hz(self) -> Reals:
        if self.sweep_type in ("LIN", "SEGM"):
            return np.concatenate([np.linspace(each.start_hz, each.stop_hz, each.points) for each in self.swept])
        if self.sweep_type == "LOG":
            return np.geomspace(self.start_hz, self.stop_hz, self.points)
        return np.full(self.points, float(self.cw_hz))

    @property
    def attenuation_db(self) -> int:
        if self.fixed_attenuation_db is not None:
            return self.fixed_attenuation_db
        return min(
            max(10 * math.ceil((self.model.levels_dbm[0] - self.power_dbm[1]) / 10), 0), self.model.most_attenuation_db
        )

    @property
    def power_range_dbm(self) -> tuple[float, float]:
        low_dbm, high_dbm = self.model.levels_dbm
        if self.fixed_attenuation_db is None:
            return low_dbm - self.model.most_attenuation_db, high_dbm
        return low_dbm - self.fixed_attenuation_db, high_dbm - self.fixed_attenuation_db

    @property
    def sweep_time_s(self) -> float:
        """The time to sweep one source port, without retrace."""
        least_s = sum(each.points * (self._point_averages / each.if_bandwidth_hz + 20e-6) for each in self.swept)
        return max(least_s + self.point_delay_s * self.swept_points, self.fixed_sweep_time_s)

    @property
    def cycle_s(self) -> float:
        return len(self.sources) * (self.sweep_time_s + 0.03)

    @property
    def average_is_complete(self) -> bool:
        return self.averaging and self._average.sweeps >= (self.average_count if self.average_mode == "SWE" else 1)

    @property
    def sources(self) -> set[int]:
        return {receivers_of(trace.parameter)[0] for trace in self.traces}

    @property
    def _point_averages(self) -> int:
        return self.average_count if self.averaging and self.average_mode == "POIN" else 1

    def trigger(self, mode: str, now_s: float) -> None:
        self.mode, self.sweep_began_s = mode, now_s
        self.sweeps_left = {"HOLD": 0, "CONT": math.inf, "SING": 1, "GRO": self.group_count}[mode]

    def clear_average(self) -> None:
        self._average.sweeps = 0  # the old trace stays until the next sweep replaces it

    def forget_data(self, now_s: float) -> None:
        self._average, self.sweep_began_s = _Average(), now_s

    def advance(self, now_s: float) -> bool:
        """Finish the sweeps that are due, and say whether that completed a single sweep or a group."""
        if not self.traces or not self.sweeps_left or not self.enabled:
            return False
        due = int(min((now_s - self.sweep_began_s) / self.cycle_s + 1e-6, self.sweeps_left))
        if due <= 0:
            return False
        factor = self.average_count if self.averaging and self.average_mode == "SWE" else 1
        self._update_source_status()
        drive = (self._drive(1), self._drive(2))
        remembered = min(due, 20 * factor if factor > 1 else 1)
        conditions = self.cryostat.conditions(self.sweep_began_s + (due - remembered) * self.cycle_s)
        floor_mw_per_hz = np.full(4, 10 ** (_NOISE_FLOOR_DBM_PER_HZ / 10))
        floor_mw_per_hz[::2] /= 10 ** (self.attenuation_db / 10)  # the references are tapped before the attenuator
        density_mw_per_hz = floor_mw_per_hz + self.cryostat.amplifier_noise_mw_per_hz(conditions)
        noise_mw = density_mw_per_hz * self.if_bandwidth_hz / self._point_averages
        for _ in range(remembered):
            self._average.add(conditions, drive, noise_mw, factor)
        self._average.sources = self.sources
        self.sweep_began_s += due * self.cycle_s
        self.sweeps_left -= due
        if not self.sweeps_left:
            self.mode = "HOLD"
        return not self.sweeps_left

    def _update_source_status(self) -> None:
        faults = {"unlocked": PHASE_UNLOCKED, "unlevelled": UNLEVELLED} if self.cryostat.rf_on else {}
        status = sum(bit for kind, bit in faults.items() if self.cryostat.faults.strikes(kind, "vna"))
        self.source_events |= status & ~self.source_status
        self.source_status = status

    def _drive(self, port: int) -> float:
        """Return the wave from a port that the receivers are tuned to, in the square root of milliwatts."""
        if not self.cryostat.rf_on or self.port_mode[port] == "OFF" or self.frequency_offset:
            return 0.0
        return 10 ** ((self.power_dbm[port] + self.ports[port].excess_db) / 20) * drive_factor(self.source_status)

    def data(self, trace: Trace, noise: np.random.Generator | None, *, displayed: bool = True) -> Complexes:
        """Return a trace. Unless `displayed`, it is taken before its own delay and smoothing."""
        source, numerator, denominator = receivers_of(trace.parameter)
        if source not in self._average.sources:
            return np.zeros(self.swept_points, complex)
        waves = self._waves(noise)[source]
        data = waves[numerator] / (1.0 if denominator is None else waves[denominator] + 1e-20)
        delay_s = trace.delay_s if displayed else 0.0
        # Each kind of processing that was left on turns the phase.
        processing = (
            self.correction + self.port_extension + self.fixture + self.power_slope + len(self.other_processing)
        )
        data = data * np.exp(2j * np.pi * self.frequency_hz * (delay_s + processing * 1e-9))
        if trace.smoothing and displayed:
            data = np.convolve(data, np.ones(5) / 5)[2:-2]
        stored: Complexes = data.astype(np.complex64).astype(complex)  # traces are held as 32-bit floats
        return stored

    def _waves(self, noise: np.random.Generator | None) -> Complexes:
        average = self._average
        if average.waves is None:
            swept, frequency_hz = self.swept, self.frequency_hz
            points = [each.points for each in swept]
            above_db = np.repeat([each.power_dbm for each in swept], points) - max(self.power_dbm.values())
            wider = np.repeat([each.if_bandwidth_hz for each in swept], points) / self.if_bandwidth_hz
            waves = np.zeros((2, 4, len(frequency_hz)), complex)
            for level_db in np.unique(above_db).tolist():
                at, level = (above_db == level_db) if np.ptp(above_db) else slice(None), 10 ** (level_db / 20)
                for (conditions, drive), weight in average.weights.items():
                    unit = self.cryostat.waves(frequency_hz[at], conditions, (level * max(drive)) ** 2)
                    waves[:, :, at] += weight * level * np.reshape(drive, (2, 1, 1)) * unit
            # Each attenuator pad has its own path, so error terms change with the range.
            waves[:, 1::2] *= np.exp(-2j * np.pi * self.frequency_hz * self.attenuation_db * 0.2e-12)
            if self.reference_path == "EXT":
                waves[:, 0] *= np.exp(-2j * np.pi * self.frequency_hz * 1.5e-9)
            for receiver, loss_db in zip((1, 3), self.receiver_attenuation_db.values(), strict=True):
                waves[:, receiver] *= 10 ** (-loss_db / 20)
            if self.sweep_generation == "ANAL" and self.if_bandwidth_hz > _WIDEST_STEPPED_HZ:
                # The source has moved on when the wave returns from a long cable. The size is invented.
                waves[:, 1::2] *= 0.9 * np.exp(0.1j)
            if noise is not None:
                waves += np.sqrt(np.outer(average.noise_mw, wider) / 2) * noise.standard_normal(
                    (2, 4, 2 * len(wider))
                ).view(complex)
            average.waves = waves
        return average.waves
