"""Amplifiers that cryocal cannot control. A person switches them off before each move, and on again after it."""

from cryocal.config.bench import BenchConfig
from cryocal_drivers.by_hand import Operator, Request
from cryocal_drivers.clock import Clock


class ManualAmplifiers:
    """Asks only about the amplifiers that a pulse could harm, so a bench without switches asks nothing."""

    def __init__(self, config: BenchConfig, operator: Operator, clock: Clock) -> None:
        self._amplifiers = config.amplifiers_at_risk
        self._names = " and ".join(each.name for each in self._amplifiers)
        self._operator = operator
        self._clock = clock
        self._are_on = False  # an earlier process may have ended while they were off

    def have_switched_off(self) -> None:
        """Ask for them to be switched off. It asks every time, since anyone may have switched them on."""
        if self._amplifiers:
            self._are_on = False
            text = f"The switches are about to be pulsed. Switch {self._names} off, and wait until the bias is zero."
            self._operator(Request(text, "bias off"))

    def have_switched_on(self) -> None:
        """Ask for them to be switched on, unless that was the last thing asked."""
        if self._amplifiers and not self._are_on:
            self._operator(Request(f"The switches are at rest. Switch {self._names} on.", "bias on"))
            self._are_on = True
            self._clock.sleep(max(each.settle_s for each in self._amplifiers))


def left_to_the_user(config: BenchConfig) -> list[str]:
    """Return a sentence for each amplifier that the safe state cannot reach."""
    return [
        f"{each.name} is biased by hand, so cryocal could not switch it off. It may still be on."
        for each in config.manual_amplifiers
    ]
