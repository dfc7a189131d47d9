"""A Bluefors temperature controller, and the control software. A message is `POST /path {json}`."""

import json
import math
from datetime import UTC, datetime
from typing import Any

from cryocal.sim.fridge_controller import FridgeController
from cryocal.sim.parts import Parts

_NOT_FOUND = b"404 <html><title>404: Wrong endpoint</title></html>\n"
_HEATER_SETTINGS = {"active": bool, "pid_mode": int, "setpoint": float, "power": float, "max_power": float}


class TemperatureController(FridgeController):
    speaks_http = True

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self.coupled_heater = self._table.heater.output if self._table.heater else 0
        self.heater: dict[str, Any] = {"active": False, "pid_mode": 0, "setpoint": 300.0, "power": 0.1}
        self.heater |= {"max_power": 0.1, "resistance": 120}
        self.is_measuring = True

    def handle(self, message: str) -> bytes:
        method, _, rest = message.partition(" ")
        path, _, body = rest.partition(" ")
        try:
            found = self._answer(f"{method} {path}", json.loads(body or "{}"))
        except (KeyError, TypeError, ValueError) as error:
            return _reply(400, {"status": "ERROR", "error_msg": f"Incoming request validation failed: {error}"})
        now = datetime.fromtimestamp(self._clock.now(), UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        return _NOT_FOUND if found is None else _reply(200, found | {"datetime": now, "status": "OK"})

    def _answer(self, request: str, body: dict[str, Any]) -> dict[str, Any] | None:
        match request:
            case "GET /system":
                return {"api_version": 2, "type": "Bluefors TC", "serial": "SIMULATED", "software_version": "2.0.1"}
            case "POST /channel":
                heater = self.coupled_heater if str(body["channel_nr"]) == self._channel else 0
                return body | {"active": self.is_measuring, "coupled_heater_nr": heater}
            case "POST /channel/historical-data":
                return body | {"measurements": self._history(body), "over_limit": False}
            case "POST /heater" | "POST /heater/update":
                if body["heater_nr"] not in range(1, 5):
                    raise ValueError("heater_nr")
                if request.endswith("update"):
                    self._update({key: value for key, value in body.items() if key != "heater_nr"})
                return {"heater_nr": body["heater_nr"], **self.heater}
        return None

    def _history(self, body: dict[str, Any]) -> dict[str, list[float | None]]:
        """Only the latest reading is kept."""
        start_s, stop_s = (datetime.fromisoformat(body[key]).timestamp() for key in ("start_time", "stop_time"))
        latest = {"timestamp": self._clock.now(), "temperature": self._reading_k(str(body["channel_nr"]))}
        is_within = self.is_measuring and start_s <= self._clock.now() <= stop_s
        return {name: [latest[name]] if is_within else [] for name in body["fields"]}

    def _update(self, settings: dict[str, Any]) -> None:
        self.heater |= {key: _HEATER_SETTINGS[key](value) for key, value in settings.items()}
        heater = self.heater
        self.setpoint_k = heater["setpoint"]
        most_current_a = math.sqrt(heater["max_power"] / heater["resistance"]) if heater["active"] else 0.0
        self._heat(most_current_a, regulates=heater["pid_mode"] == 1)


class ControlSoftware(FridgeController):
    speaks_http = True
    key: str | None = None
    """If it is set, the server refuses a request that does not carry it."""

    def handle(self, message: str) -> bytes:
        if not message.startswith("GET /values/"):
            return _NOT_FOUND
        name = message.removeprefix("GET /values/").replace("/", ".")
        if (channel := name.removeprefix("mapper.bf.temperatures.")) not in (self._channel, "t50k", "t4k", "tstill"):
            return _reply(200, {"data": {}})
        valid = {"outdated": False, "date": round(self._clock.now() * 1e3), "status": "SYNCHRONIZED"}
        if (reading_k := self._reading_k(channel)) is not None:  # even without noise, a live reading does not repeat
            reading_k *= 1 + 1e-9 * self._rng.standard_normal()
        latest = valid | ({"value": "", "status": "INVALID"} if reading_k is None else {"value": str(reading_k)})
        content = {"latest_value": latest, "latest_valid_value": valid | {"value": f"{reading_k or 0.01:.6g}"}}
        return _reply(200, {"data": {name: {"name": name, "type": "Value.Number.Float", "content": content}}})


def _reply(status: int, body: dict[str, Any]) -> bytes:
    return f"{status} {json.dumps(body)}\n".encode()
