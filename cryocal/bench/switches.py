"""The pair of latching switches, and the record on disk that is the only knowledge of where they are."""

import contextlib
import json
import logging
import math
from collections.abc import Callable, Iterator
from pathlib import Path

from cryocal.config.switches import WAYS, SwitchesConfig
from cryocal.disk import write_whole
from cryocal.errors import BenchError
from cryocal_drivers.clock import Clock
from cryocal_drivers.errors import LinkError
from cryocal_drivers.protocols import Pulser
from cryocal_drivers.radiall import move_switch

log = logging.getLogger(__name__)


class Switches:
    def __init__(self, config: SwitchesConfig, pulser: Pulser, clock: Clock, record: Path) -> None:
        self._config = config
        self._pulser = pulser
        self._clock = clock
        self._record = record
        # Pulses sent with other settings may have moved nothing, or the wrong way.
        self._drive: list[object] = [config.channels, config.invert, config.pulse_length_s]
        self._drive += [config.relays.model_dump(), config.coil_voltage_v] if config.relays else []
        self.pulses = 0
        self._way, self._recovered_at_s = self._recall()
        if config.traits.by_hand:  # whoever pulses by hand may have done so since
            self._way = None
        last_pulse_s = min(self._recovered_at_s - config.recovery_s, clock.now())
        self._ready_at_s = last_pulse_s + config.pulse_interval_s

    def way(self) -> int | None:
        """Return the closed way, if our record and the pulser's agree on it for every switch."""
        beliefs = [self._pulser.believes_closed(channel) for channel in self._config.outputs]
        return self._way if all(belief in (self._way, None) for belief in beliefs) else None

    def last_way(self) -> int | None:
        """Return the way last closed. Unlike `way`, it accepts a pulser that has restarted and so moved nothing."""
        beliefs = {self._pulser.believes_closed(channel) for channel in self._config.outputs}
        return self._way if beliefs <= {self._way, 0, None} else None

    def require_unmoved(self) -> None:
        """Raise if something else has used the pulser. One that merely restarted or went silent moved nothing."""
        for channel in self._config.outputs:
            try:
                belief = self._pulser.believes_closed(channel)
            except LinkError as error:
                log.warning("%s The sweep does not need it.", error)
                return
            if belief not in (self._way, 0, None):
                raise BenchError(f"Switch {channel} is on way {belief}, not {self._way}. Another program has moved it.")

    def move(self, way: int, interlock: Callable[[], None]) -> None:
        """Close a way on both switches. `interlock` is called before every pulse, and raises if it is unsafe."""

        @contextlib.contextmanager
        def guard() -> Iterator[None]:
            self._clock.sleep(self._ready_at_s - self._clock.now())
            interlock()
            try:
                yield
            finally:  # a pulse whose reply was lost has heated the fridge all the same
                self._ready_at_s = self._clock.now() + self._config.pulse_interval_s

        closed = self.way()
        interlock()
        self._recovered_at_s = self._clock.now() + self._config.recovery_s
        self._remember(None, intent=way)
        for channel in self._config.outputs:
            self.pulses += 1 + (self._config.pulses_to_reset if closed is None else 1)
            move_switch(self._pulser, channel, closed=closed, target=way, guard=guard)
        self._recovered_at_s = self._clock.now() + self._config.recovery_s
        self._remember(way)

    def forget(self) -> None:
        """Mark the position as unknown, so that the next move opens every way first."""
        self._remember(None)

    def recovery_left_s(self) -> float:
        # Never longer than a whole recovery, in case the record was written under another clock.
        return max(min(self._recovered_at_s - self._clock.now(), self._config.recovery_s), 0.0)

    def await_recovery(self) -> None:
        self._clock.sleep(self.recovery_left_s())
        self._recovered_at_s = min(self._recovered_at_s, self._clock.now())

    def recovered(self) -> None:
        """End the recovery early, because the thermometer shows that the fridge is cold again."""
        self._recovered_at_s = self._clock.now()
        self._remember(self._way)

    def _remember(self, way: int | None, intent: int | None = None) -> None:
        self._way = None
        record = {
            "drive": self._drive,
            "way": way,
            "intent": intent,
            "recovered_at_s": self._recovered_at_s,
        }
        self._record.parent.mkdir(parents=True, exist_ok=True)
        write_whole(self._record, json.dumps(record))
        self._way = way

    def _recall(self) -> tuple[int | None, float]:
        """Read the closed way and the end of the recovery from the record. A damaged record counts as none."""
        try:
            record = json.loads(self._record.read_bytes())
            # A move that was broken off has left no way in the record.
            known = record["drive"] == self._drive and record["way"] in range(1, WAYS + 1)
            if math.isfinite(recovered_at_s := float(record["recovered_at_s"])):
                return int(record["way"]) if known else None, recovered_at_s
        except (OSError, ValueError, KeyError, TypeError, OverflowError, RecursionError):
            log.debug("No usable record of the switches in %s.", self._record)
        return None, 0.0
