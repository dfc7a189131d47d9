"""The bench as a notebook or a script uses it."""

import contextlib
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING

from cryocal.app.configuration import Setup, read_setup, require_safe_pulses
from cryocal.app.wiring import Wiring, simulated_time_after_s
from cryocal.bench.apparatus import Apparatus
from cryocal.bench.manual_amplifiers import left_to_the_user
from cryocal.config.experiment import SweepConfig
from cryocal.plans.demands import Demands, demands_of
from cryocal.sweep import Sweep
from cryocal_drivers.clock import Clock, VirtualClock

if TYPE_CHECKING:
    from cryocal.check.result import Check

log = logging.getLogger(__name__)


class Bench:
    """The instruments of one configuration, used through the interlocks. Get one from `cryocal.open_bench`.

    A bad argument raises `InputError` and changes nothing. Any other failure leaves the bench in its safe state.
    """

    def __init__(self, apparatus: Apparatus, clock: Clock, setup: Setup) -> None:
        self._apparatus = apparatus
        self._clock = clock
        self._setup = setup

    @property
    def identities(self) -> dict[str, str]:
        """What each instrument calls itself, by role."""
        return self._apparatus.identities

    @property
    def path(self) -> str | None:
        """The standard or device that is selected, or None."""
        return self._apparatus.path

    @property
    def angle_deg(self) -> float | None:
        """The angle that the perturber was last turned to, or None."""
        return self._apparatus.angle_deg

    @property
    def pulses(self) -> int:
        """The number of pulses sent to the switches since the bench was opened."""
        return self._apparatus.pulses

    def prepare(self, sweeps: Iterable[SweepConfig] = ()) -> None:
        """Check the experiment, and any further sweeps, against the instruments' own limits. Moves nothing."""
        planned = demands_of(self._setup.experiment.whole_plan(), self._setup.config.experiment.sweep)
        further = {sweep: f"At {sweep.power_dbm:g} dBm" for sweep in sweeps}
        self._apparatus.prepare(Demands(further | planned.sweeps, planned.angles_deg))

    def select(self, path: str) -> None:
        """Connect a standard or device by name: `thru`, `reflect`, `line_1`, ..., or a device's.

        RF goes off, the amplifiers are ramped down, the switches move, the amplifiers are biased and the fridge
        recovers. No pulse is sent if the way is closed already. Without switches, only the amplifiers are biased.
        """
        self._apparatus.select(path)

    def home(self) -> None:
        """Home the perturber, unless its controller still has its reference."""
        self._apparatus.home()

    def turn(self, angle_deg: float) -> None:
        """Turn the perturber, approaching from below. Angles are taken modulo 360°."""
        self._apparatus.turn(angle_deg)

    def measure(self, *, switch_terms: bool = False, **changes: str | int) -> Sweep:
        """Take one raw sweep. `changes` replace keys of `[experiment.sweep]`, as in `power="-30 dBm"`."""
        return self._apparatus.measure(switch_terms=switch_terms, **changes)

    def temperature_k(self) -> float | None:
        """Read the thermometer. Returns None if there is none, or if it gives no valid reading."""
        self._apparatus.guard.require_open()
        return self._apparatus.temperature_k()

    def rf_off(self) -> None:
        """Switch RF off until the next sweep."""
        self._apparatus.rf_off()

    def safe(self) -> None:
        """Release the coils, switch RF and cryocal's heater off, stop the motor and ramp the amplifiers down.

        Each part is tried even if another fails.
        """
        self._apparatus.safe()
        for sentence in left_to_the_user(self._setup.config.bench):
            log.warning("%s", sentence)

    def check(
        self, against: str | os.PathLike[str], *, recalibrate: bool = False, out: str | os.PathLike[str] | None = None
    ) -> "Check":
        """Find out whether the calibration of a run is still good, and then put the switches and the bias back.

        With `recalibrate`, a verdict of "recalibrate" is followed by measuring the standards into the folder `out`.
        """
        from cryocal.app.check_pages import showing_failure  # SciPy is slow to import
        from cryocal.app.checking import check_bench, prepare_check

        self._apparatus.guard.require_open()
        request = prepare_check(self._setup, Path(against).expanduser(), Path(out).expanduser() if out else None)
        if isinstance(self._clock, VirtualClock):  # the simulated run's clock was ahead of the real one
            self._clock.sleep(simulated_time_after_s(request.baseline.folder) - self._clock.now())
        with showing_failure(self._setup, request.baseline.folder):
            return check_bench(request, self._apparatus, self._clock, wants_recalibration=lambda check: recalibrate)


def open_bench(config: str | os.PathLike[str], *, attended: bool = False) -> AbstractContextManager[Bench]:
    """Take hold of the bench in a configuration file, for use in a `with` block.

    Leaving the block switches RF off, stops the motor and ramps the amplifiers down.
    With `amplifiers_stay_on`, they stay biased unless the block raised.
    `attended` says that someone is there to switch an amplifier that is biased by hand off and on for each move.
    """
    setup = read_setup(Path(config).expanduser())
    require_safe_pulses(setup.config, attended=attended)
    wiring = Wiring(setup.config)

    @contextlib.contextmanager
    def held() -> Iterator[Bench]:
        with wiring.bench(f"open_bench on {config}") as apparatus:
            yield Bench(apparatus, wiring.clock, setup)

    return held()
