"""The latching switches, and the record on disk that is the only knowledge of where they are."""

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
from cryocal_drivers.errors import LinkError, UpsetError
from cryocal_drivers.protocols import Pulser
from cryocal_drivers.radiall import move_switch

log = logging.getLogger(__name__)


class Switches:
    def __init__(
        self, config: SwitchesConfig, pulser: Pulser, clock: Clock, record: Path, booted_s: float | None = None
    ) -> None:
        """`booted_s` is when the PC started, by `clock`."""
        self._booted_s = booted_s
        self._config = config
        self._pulser = pulser
        self._clock = clock
        self._record = record
        # Pulses sent with other settings may have moved nothing, or the wrong way.
        self._drive: list[object] = [config.channels, config.invert, config.pulse_length_s]
        self._drive += (
            [config.relays.model_dump(exclude={"number_width"}), config.coil_voltage_v] if config.relays else []
        )
        self._drive += [config.cryoswitch.switch_model, config.coil_voltage_v] if config.cryoswitch else []
        if (config.ports, config.second_on_way) != ([1, 2], None):
            self._drive += [config.ports, config.second_on_way]
        self._unknown: list[int | None] = [None] * len(config.stages)
        self.pulses = 0
        self._closed, self._recovered_at_s = self._recall()
        """The closed way of each stage."""
        if config.traits.by_hand:  # whoever pulses by hand may have done so since
            self._closed = self._unknown
        last_pulse_s = min(self._recovered_at_s - config.recovery_s, clock.now())
        self._ready_at_s = last_pulse_s + config.pulse_interval_s

    def way(self) -> int | None:
        """Return the closed way, if our record and the pulser's agree on it for every switch."""
        return self._way_through(self._confirmed())

    def last_way(self) -> int | None:
        """Return the way last closed. Unlike `way`, it accepts a pulser that has restarted and so moved nothing."""
        return self._way_through(self._confirmed(or_restarted=True))

    def require_unmoved(self) -> None:
        """Raise if something else has used the pulser. One that merely restarted or went silent moved nothing."""
        way = self._way_through(self._closed)
        in_use = self._config.stages[: len(self._config.route(way or 1))]
        for channels, closed in zip(in_use, self._closed, strict=False):
            for channel in channels:
                try:
                    if (belief := self._pulser.believes_closed(channel)) not in (closed, 0, None):
                        belief = self._pulser.believes_closed(channel)  # the reply may have been garbled
                except LinkError as error:
                    if not self._config.traits.has_coils:  # a board that is unplugged holds nothing
                        raise
                    log.warning("%s The sweep does not need it.", error)
                    return
                if belief not in (closed, 0, None):
                    if not self._config.traits.has_coils:  # it opens when its board loses power
                        raise UpsetError(f"Switch {channel} has left way {closed}. Check the USB cable of its board.")
                    raise BenchError(
                        f"Switch {channel} is on way {belief}, not {closed}. Another program has moved it."
                    )

    def move(self, way: int, interlock: Callable[[], None]) -> None:
        """Close a way, pulsing only the switches on its route that are not in place.

        `interlock` is called before every pulse, and raises if it is unsafe.
        """

        @contextlib.contextmanager
        def guard() -> Iterator[None]:
            self._clock.sleep(self._ready_at_s - self._clock.now())
            interlock()
            try:
                yield
            finally:  # a pulse whose reply was lost has heated the fridge all the same
                self._ready_at_s = self._clock.now() + self._config.pulse_interval_s

        closed = self._confirmed()
        interlock()
        self._recovered_at_s = self._clock.now() + self._config.recovery_s
        self._remember(self._unknown, intent=way)
        for stage, target in enumerate(self._config.route(way)):
            if closed[stage] != target:
                for channel in self._config.stages[stage]:
                    self.pulses += self._config.pulses_to_move(closed[stage])
                    move_switch(self._pulser, channel, closed=closed[stage], target=target, guard=guard)
                closed[stage] = target
        self._recovered_at_s = self._clock.now() + self._config.recovery_s
        self._remember(closed)

    def forget(self) -> None:
        """Mark the position as unknown, so that the next move opens every way first."""
        self._remember(self._unknown)

    def recovery_left_s(self) -> float:
        # Never longer than a whole recovery, in case the record was written under another clock.
        return max(min(self._recovered_at_s - self._clock.now(), self._config.recovery_s), 0.0)

    def await_recovery(self) -> None:
        self._clock.sleep(self.recovery_left_s())
        self._recovered_at_s = min(self._recovered_at_s, self._clock.now())

    def recovered(self) -> None:
        """End the recovery early, because the thermometer shows that the fridge is cold again."""
        self._recovered_at_s = self._clock.now()
        self._remember(self._closed)

    def _confirmed(self, *, or_restarted: bool = False) -> list[int | None]:
        """Return the closed way of each stage, or None where the pulser's record differs from ours."""
        confirmed = []
        for channels, closed in zip(self._config.stages, self._closed, strict=True):
            beliefs = {self._pulser.believes_closed(channel) for channel in channels}
            confirmed.append(closed if beliefs <= {closed, None, 0 if or_restarted else None} else None)
        return confirmed

    def _way_through(self, closed: list[int | None]) -> int | None:
        if closed[0] is None or closed[0] != self._config.second_on_way:
            return closed[0]
        return None if closed[1] is None else WAYS + closed[1]

    def _remember(self, closed: list[int | None], intent: int | None = None) -> None:
        self._closed = self._unknown
        record = {
            "drive": self._drive,
            "way": closed[0],
            "second_way": closed[1] if len(closed) > 1 else None,
            "intent": intent,
            "recovered_at_s": self._recovered_at_s,
            "booted_s": self._booted_s,
        }
        # A folder that has gone is not made again. If its disk came back, the old record would be believed.
        write_whole(self._record, json.dumps(record))
        self._closed = closed

    def _recall(self) -> tuple[list[int | None], float]:
        """Read the closed ways and the end of the recovery from the record. A damaged record counts as none."""
        try:
            record = json.loads(self._record.read_bytes())
            # A move that was broken off has left no way in the record.
            ways = [record["way"], record.get("second_way")][: len(self._unknown)]
            known = range(1, WAYS + self._config.traits.internal_ways + 1)
            closed = [int(way) if record["drive"] == self._drive and way in known else None for way in ways]
            if math.isfinite(recovered_at_s := float(record["recovered_at_s"])):
                return closed, max(recovered_at_s, self._by_uptime_s(recovered_at_s, record.get("booted_s")))
        except (OSError, ValueError, KeyError, TypeError, OverflowError, RecursionError):
            log.debug("No usable record of the switches in %s.", self._record)
        return self._unknown, 0.0

    def _by_uptime_s(self, recovered_at_s: float, then_booted_s: float | None) -> float:
        """Return the end of a recorded recovery by the PC's uptime, since its clock may have been put forward."""
        if self._booted_s is None or then_booted_s is None:
            return recovered_at_s
        same_uptime_s = recovered_at_s - then_booted_s + self._booted_s
        if same_uptime_s <= self._clock.now() + self._config.recovery_s:
            return same_uptime_s
        return self._booted_s + self._config.recovery_s  # the PC has restarted since the pulses
