"""The conformance tests, against a few lines that stand in for the controller."""

from lab_stage import PLUGIN

from cryocal_drivers import conformance
from cryocal_drivers.plugin import Context, Link, VirtualClock


class Controller:
    steps = homed = 0

    def handle(self, command):
        if command == "HOME":
            self.steps, self.homed = 0, 1
        elif command.startswith("GO "):
            self.steps = int(command[3:])
        return {"ID?": "LabStage", "STATE?": f"{self.steps} 0 {self.homed}"}.get(command, "OK")


def make(link: Link):
    return PLUGIN.make(Context(link, VirtualClock(), {"options": {"steps_per_turn": 7200}}))


def test_manners():
    conformance.check_identify(make)


def test_as_a_stage():
    conformance.check_stage(make(conformance.link_to(Controller().handle)))
