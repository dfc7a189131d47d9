import pytest

from cryocal_drivers import edu36311a
from cryocal_drivers.clock import VirtualClock
from cryocal_drivers.errors import InstrumentError, SettingError
from cryocal_drivers.protocols import Rail
from support.transcript import checked, transcript

RAIL = Rail(channel=2, max_voltage_v=1.0, current_limit_a=0.03, ramp_step_v=0.1, ramp_rate_v_per_s=0.05)
NOT_TRIPPED = ["*CLS", ("VOLT:PROT:TRIP? (@2)", "0"), ("CURR:PROT:TRIP? (@2)", "0")]


def kept(*settings):
    """Each setting of channel 2, with its read-back."""
    exchanges = []
    for setting in settings:
        header, value = setting.split()
        exchanges += [*checked(f"{setting}, (@2)"), (f"{header}? (@2)", f"{float(value):+.8E}")]
    return exchanges


LIMITS = kept("CURR 0.03", "VOLT:PROT 1.5")
ZERO = kept("VOLT 0")


def found(on, set_v, measured_v):
    readings = [("OUTP? (@2)", on), ("VOLT? (@2)", f"{set_v:+.8E}"), ("MEAS:VOLT? (@2)", f"{measured_v:+.8E}")]
    return [reading for reading in readings for _ in range(2)]


def step(voltage, condition="+2"):
    return [*kept(f"VOLT {voltage}"), *(1 if condition == "+2" else 3) * [("STAT:QUES:INST:ISUM2:COND?", condition)]]


def supply(link, clock=None):
    return edu36311a.Edu36311a(link, clock or VirtualClock())


def test_identity():
    identity = "Keysight Technologies,EDU36311A,CN61130056,K-01.08.03-01.00-01.08-02.00"
    with transcript(edu36311a.LINE, 2 * [("*IDN?", identity)]) as link:
        assert supply(link).identify() == identity


def test_from_off_with_a_leftover_set_point_limits_come_first_and_the_ramp_starts_at_zero():
    switch_on = kept("OUTP:DEL:RISE 0", "OUTP 1")
    exchanges = [*NOT_TRIPPED, *found("0", 12, 0.002), *ZERO, *LIMITS, *switch_on, *step(0.1), *step(0.2)]
    clock = VirtualClock()
    began_s = clock.now()
    with transcript(edu36311a.LINE, exchanges) as link:
        supply(link, clock).ramp_to(RAIL, 0.2)
    assert clock.now() - began_s == pytest.approx(0.2 / 0.05)


def test_a_live_output_is_ramped_from_where_it_is():
    with transcript(edu36311a.LINE, [*NOT_TRIPPED, *found("1", 0.5, 0.4997), *LIMITS, *step(0.6), *step(0.7)]) as link:
        supply(link).ramp_to(RAIL, 0.7)


def test_a_current_limited_output_does_not_leap_when_the_limit_is_raised():
    exchanges = [*NOT_TRIPPED, *found("1", 5, 0.6), *kept("VOLT 0.6"), *LIMITS, *step(0.7)]
    with transcript(edu36311a.LINE, exchanges) as link:
        supply(link).ramp_to(RAIL, 0.7)


def test_ramping_off():
    down = kept("VOLT 0.1", "VOLT 0")
    with transcript(edu36311a.LINE, ["*CLS", *found("1", 0.2, 0.2), *down, *ZERO, *kept("OUTP 0")]) as link:
        supply(link).ramp_off(RAIL)


def test_a_voltage_beyond_the_limit_is_never_sent():
    with transcript(edu36311a.LINE, []) as link, pytest.raises(SettingError, match="outside 0 to 1 V"):
        supply(link).ramp_to(RAIL, 1.01)


@pytest.mark.parametrize(
    ("exchanges", "message"),
    [
        (["*CLS", *3 * [("VOLT:PROT:TRIP? (@2)", "1")]], "has tripped"),
        ([*NOT_TRIPPED, *found("1", 0.5, 0.5), *LIMITS, *step(0.6, "+1")], "at its current limit"),
        (
            [*NOT_TRIPPED, *found("1", 0.5, 0.5), *LIMITS, *3 * [*checked("VOLT 0.6, (@2)"), ("VOLT? (@2)", "0.5")]],
            "to 0.5, not 0.6",
        ),
    ],
)
def test_a_trip_is_not_cleared_and_a_short_stops_the_ramp(exchanges, message):
    with transcript(edu36311a.LINE, exchanges) as link, pytest.raises(InstrumentError, match=message):
        supply(link).ramp_to(RAIL, 0.7)
