"""Bluefors fridges over HTTP: the temperature controller, and the control software of the first generation."""

import json
import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from cryocal_drivers import scpi
from cryocal_drivers.clock import Clock
from cryocal_drivers.errors import InstrumentError
from cryocal_drivers.heater_ranges import CURRENTS_A, range_of
from cryocal_drivers.plugin import Context, Plugin, Problem, Settings
from cryocal_drivers.transport import LineSettings, Link

LINE = LineSettings()

_PID = 1
_FROZEN_S, _FROZEN_READINGS = 480.0, 8  # as for the logs, in which a dead reading repeats with new times
_AHEAD_S = 60.0
_MAX_AGE_S = 300.0


class TemperatureController:
    """One channel, and the heater that is coupled to it. Ages are judged by the controller's own clock."""

    def __init__(self, link: Link, channel: int, max_age_s: float) -> None:
        self._link = link
        self._channel = channel
        self._max_age_s = max_age_s

    def identify(self) -> str:
        system = _request(self._link, "GET /system")
        if not {"type", "serial", "software_version", "datetime"} <= system.keys():
            raise InstrumentError(f"{self._link.name} is not a Bluefors temperature controller. Check the address.")
        return f"Bluefors,{system['type']},{system['serial']},{system['software_version']}"

    def temperature_k(self) -> float | None:
        try:
            now_s = _time_s(_request(self._link, "GET /system")["datetime"])
            readings = self._history(now_s - max(self._max_age_s, 2 * _FROZEN_S), now_s + _AHEAD_S)
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise scpi.unexpected(self._link, "the request for a temperature", repr(error)) from error
        if not readings or now_s - readings[-1][0] > self._max_age_s:
            raise InstrumentError(
                f"{self._link.name} has not measured channel {self._channel} in the last {self._max_age_s:g} s. "
                "Check that the channel is active."
            )
        latest = readings[-1][1]
        changed_s = max((time_s for time_s, value in readings if value != latest), default=-math.inf)
        return _live_k(self._link, latest, [time_s for time_s, _ in readings if time_s > changed_s])

    def require_loop(self, output: int) -> None:
        if _request(self._link, "POST /channel", channel_nr=self._channel).get("coupled_heater_nr") != output:
            raise InstrumentError(
                f"Heater {output} of {self._link.name} is not coupled to channel {self._channel}. "
                "Set that up at the controller, with its PID values."
            )

    def heater_range(self, output: int) -> int:
        heater = self._heater(output)
        return range_of(math.sqrt(heater["max_power"] / heater["resistance"])) if heater["active"] else 0

    def hold_k(self, setpoint_k: float, output: int, heater_range: int) -> None:
        self.require_loop(output)
        most_w = CURRENTS_A[heater_range] ** 2 * self._heater(output)["resistance"]
        self._update(output, pid_mode=_PID, setpoint=setpoint_k, max_power=most_w)
        self._update(output, active=True)

    def heater_off(self, output: int) -> None:
        self._update(output, active=False)

    def _history(self, start_s: float, stop_s: float) -> list[tuple[float, object]]:
        start, stop = (datetime.fromtimestamp(each, UTC).strftime("%Y-%m-%dT%H:%M:%SZ") for each in (start_s, stop_s))
        found = _request(
            self._link,
            "POST /channel/historical-data",
            channel_nr=self._channel,
            start_time=start,
            stop_time=stop,
            fields=["timestamp", "temperature"],
        )["measurements"]
        pairs = zip(map(float, found.get("timestamp", [])), found.get("temperature", []), strict=True)
        return sorted(pairs, key=lambda pair: pair[0])

    def _update(self, output: int, **settings: float) -> None:
        _request(self._link, "POST /heater/update", heater_nr=output, **settings)
        heater = _request(self._link, "POST /heater", heater_nr=output)
        for name, value in settings.items():
            if not isinstance(found := heater.get(name), int | float) or not math.isclose(found, value, rel_tol=1e-3):
                raise InstrumentError(f"Heater {output} of {self._link.name} has {name} at {found}, not {value}.")

    def _heater(self, output: int) -> dict[str, Any]:
        heater = _request(self._link, "POST /heater", heater_nr=output)
        are_numbers = all(isinstance(heater.get(key), int | float) for key in ("active", "max_power", "resistance"))
        if not are_numbers or heater["resistance"] <= 0 or heater["max_power"] < 0:
            raise InstrumentError(f"Heater {output} of {self._link.name} has no resistance or power limit. Set them.")
        return heater


class ControlSoftware:
    """One temperature from the control software's tree of values. Nothing is ever written."""

    def __init__(self, link: Link, clock: Clock, name: str, max_age_s: float) -> None:
        self._link = link
        self._clock = clock
        self._path = f"mapper/bf/temperatures/{name}"
        self._max_age_s = max_age_s
        self._value: object = None
        self._repeated_at_s: list[float] = []

    def identify(self) -> str:
        self._content()
        return "Bluefors control software"

    def temperature_k(self) -> float | None:
        # `latest_valid_value` is not used, since it can be of any age.
        latest = self._content().get("latest_value")
        if not isinstance(latest, dict) or latest.get("status") != "SYNCHRONIZED" or latest.get("outdated"):
            return None
        if not isinstance(time_ms := latest.get("date"), int | float):
            return None
        if (age_s := self._clock.now() - time_ms / 1e3) > self._max_age_s:
            raise InstrumentError(
                f"The reading of {self._link.name} is {age_s:.0f} s old. Check the scanner, and the clocks of both PCs."
            )
        if latest.get("value") != self._value:
            self._value, self._repeated_at_s = latest.get("value"), []
        if time_ms / 1e3 not in self._repeated_at_s[-1:]:
            self._repeated_at_s.append(time_ms / 1e3)
        return _live_k(self._link, self._value, self._repeated_at_s)

    def _content(self) -> dict[str, Any]:
        node = _request(self._link, f"GET /values/{self._path}").get("data")
        if isinstance(node, dict):  # some versions put the node under its dotted name
            node = node.get(self._path.replace("/", "."), node)
        if not isinstance(node, dict) or not isinstance(content := node.get("content"), dict):
            raise InstrumentError(f"{self._link.name} has no value {self._path}. Check the address and the channel.")
        return content


def _request(link: Link, request: str, **body: object) -> dict[str, Any]:
    reply = link.query(f"{request} {json.dumps(body)}" if body else request)
    status, _, text = reply.partition(" ")
    if status in ("401", "403"):
        raise InstrumentError(f"{link.name} refuses access. Check its key, and what that key may read.")
    try:
        found = json.loads(text)
    except (ValueError, RecursionError):
        found = None
    if status != "200" or not isinstance(found, dict) or found.get("status") == "ERROR" or "error" in found:
        link.distrust()
        raise InstrumentError(f"{link.name} answered {request!r} with {reply[:200]!r}. Check the address and its port.")
    return found


def _time_s(text: str) -> float:
    time = datetime.fromisoformat(text)
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp()


def _live_k(link: Link, value: object, repeated_at_s: list[float]) -> float | None:
    """Return the value if it is a temperature. `repeated_at_s` has the times of the readings since it last changed."""
    try:
        temperature_k = float(str(value))
    except ValueError:
        return None
    if not 0 < temperature_k < 500:
        return None
    if len(repeated_at_s) >= _FROZEN_READINGS and repeated_at_s[-1] - repeated_at_s[0] >= _FROZEN_S:
        raise InstrumentError(
            f"{link.name} has repeated {temperature_k:g} K in every digit for {_FROZEN_S / 60:.0f} minutes, "
            "so it is not a measurement. Is the temperature outside the sensor's curve?"
        )
    return temperature_k


def _make_controller(context: Context) -> TemperatureController:
    settings = context.settings
    return TemperatureController(context.link, settings["channel"], settings["max_age_s"] or _MAX_AGE_S)


def _make_software(context: Context) -> ControlSoftware:
    settings = context.settings
    return ControlSoftware(context.link, context.clock, settings["channel"], settings["max_age_s"] or _MAX_AGE_S)


def _controller_problems(settings: Settings) -> Iterator[Problem]:
    yield from _address_problems(settings["address"], "http://<host>:5001")
    if settings["channel"] not in range(1, 9):
        yield "channel", "the controller's sensors are on the channels 1 to 8"
    if settings["heater"] and settings["heater"]["output"] not in range(1, 5):
        yield "heater.output", "must be 1 to 4 on this controller"


def _software_problems(settings: Settings) -> Iterator[Problem]:
    yield from _address_problems(settings["address"], "https://<host>:49098")
    if not re.fullmatch(r"t\w+", str(settings["channel"])):
        yield "channel", 'must name a temperature of the control software, such as "tmixing" or "t4k"'
    if settings["heater"]:
        yield "heater", "cannot be set through the control software. Use the driver 'bluefors-tc'"
    if settings["key_variable"] and settings["key_file"]:
        yield "key_file", "cannot be given together with key_variable"
    if settings["key_variable"] and not re.fullmatch(r"[A-Za-z_]\w*", settings["key_variable"]):
        yield "key_variable", "must be the name of an environment variable, and not the key itself"
    for key in ("key_file", "certificate"):
        if settings[key] and not re.match(r"[~/\\]|[A-Za-z]:[/\\]", settings[key]):
            yield key, "must be a full path, so that a run can be resumed from any folder"


def _address_problems(address: str, example: str) -> Iterator[Problem]:
    if re.search(r"[?@#]", address):
        yield "address", "must hold no key or password, since runs store it. Use key_variable or key_file"
    elif address and not re.match(r"https?://|TCPIP\d*::simulator::", address, re.IGNORECASE):
        yield "address", f"must be a web address, such as {example}"


CONTROLLER = Plugin(_make_controller, LINE, _controller_problems)
SOFTWARE = Plugin(_make_software, LINE, _software_problems)
