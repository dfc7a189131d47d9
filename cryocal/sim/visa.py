"""The simulator as a pyvisa backend."""

import itertools
import uuid
from dataclasses import dataclass, field
from typing import Any, cast

import pyvisa
from pyvisa import attributes, constants, rname
from pyvisa.constants import ResourceAttribute, StatusCode
from pyvisa.highlevel import VisaLibraryBase
from pyvisa.typing import VISAEventContext, VISARMSession, VISASession

from cryocal.config.simulator import built_in_address
from cryocal.sim.scpi import ScpiInstrument
from cryocal.sim.simulator import Simulator

AnySession = VISASession | VISAEventContext | VISARMSession


@dataclass
class _Connection:
    role: str
    attributes: dict[int, Any]
    unparsed: bytes = b""
    reply: bytearray = field(default_factory=bytearray)

    def get(self, attribute: int) -> Any:
        return self.attributes.get(attribute, attributes.AttributesByID[attribute].default)


class SimulatedVisaLibrary(VisaLibraryBase):
    """A VISA library whose path is a configuration file. Each resource manager gets a newly started bench."""

    simulator: Simulator

    def _init(self) -> None:
        self.given_simulator: Simulator | None = None
        self._connections: dict[int, _Connection] = {}
        self._numbers = itertools.count(1)

    def open_default_resource_manager(self) -> tuple[VISARMSession, StatusCode]:
        self.simulator = self.given_simulator or self.new_simulator()
        return VISARMSession(next(self._numbers)), StatusCode.success

    def new_simulator(self) -> Simulator:
        """Make the bench for a resource manager that was given none. `pyvisa_cryocal` reads its configuration."""
        raise NotImplementedError

    def list_resources(self, session: VISARMSession, query: str = "?*::INSTR") -> tuple[str, ...]:
        return rname.filter([built_in_address(role) for role in self.simulator.instruments], query)

    def open(
        self,
        session: VISARMSession,
        resource_name: str,
        access_mode: constants.AccessModes = constants.AccessModes.no_lock,
        open_timeout: int | None = constants.VI_TMO_IMMEDIATE,
    ) -> tuple[VISASession, StatusCode]:
        roles = {built_in_address(role).lower(): role for role in self.simulator.instruments}
        role = roles.get(rname.to_canonical_name(resource_name).lower())
        if role is None:
            raise pyvisa.VisaIOError(StatusCode.error_resource_not_found)
        number = VISASession(next(self._numbers))
        self._connections[number] = _Connection(role, {ResourceAttribute.resource_name: built_in_address(role)})
        return number, self.handle_return_value(number, StatusCode.success)

    def close(self, session: AnySession) -> StatusCode:
        self._connections.pop(cast(int, session), None)
        return StatusCode.success

    def write(self, session: VISASession, data: bytes) -> tuple[int, StatusCode]:
        connection = self._connections[session]
        instrument = self.simulator.instruments[connection.role]
        *messages, connection.unparsed = (connection.unparsed + data).split(getattr(instrument, "terminator", b"\n"))
        for message in messages:
            if connection.reply and isinstance(instrument, ScpiInstrument):
                connection.reply.clear()
                instrument.reply_abandoned()
            connection.reply += self.simulator.exchange(connection.role, message)
        return len(data), self.handle_return_value(session, StatusCode.success)

    def read(self, session: VISASession, count: int) -> tuple[bytes, StatusCode]:
        connection = self._connections[session]
        reply = connection.reply
        if not reply:
            self.simulator.clock.sleep(connection.get(ResourceAttribute.timeout_value) / 1e3)
            return b"", self.handle_return_value(session, StatusCode.error_timeout)
        status = StatusCode.success if len(reply) <= count else StatusCode.success_max_count_read
        if connection.get(ResourceAttribute.termchar_enabled):
            end = reply.find(connection.get(ResourceAttribute.termchar), 0, count)
            if end >= 0:
                count, status = end + 1, StatusCode.success_termination_character_read
        data = bytes(reply[:count])
        del reply[:count]
        return data, self.handle_return_value(session, status)

    def clear(self, session: VISASession) -> StatusCode:
        self._connections[session].reply.clear()
        return StatusCode.success

    def get_attribute(self, session: AnySession, attribute: Any) -> tuple[Any, StatusCode]:
        return self._connections[cast(int, session)].get(attribute), StatusCode.success

    def set_attribute(self, session: VISASession, attribute: ResourceAttribute, attribute_state: Any) -> StatusCode:
        self._connections[session].attributes[attribute] = attribute_state
        return StatusCode.success

    # pyvisa calls these two on closing a resource. The simulator raises no events.
    def disable_event(self, session: VISASession, event_type: Any, mechanism: Any) -> StatusCode:
        return StatusCode.success

    def discard_events(self, session: VISASession, event_type: Any, mechanism: Any) -> StatusCode:
        return StatusCode.success


def resource_manager(simulator: Simulator) -> pyvisa.ResourceManager:
    library = SimulatedVisaLibrary(uuid.uuid4().hex)  # pyvisa shares libraries by name
    library.given_simulator = simulator
    return pyvisa.ResourceManager(library)
