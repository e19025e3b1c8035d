import pytest

from rtmon.alarms.machine import AlarmMachine, Condition

HOLDS = Condition("because")


def drive(name, *acts):
    machine = AlarmMachine()
    events = []
    for at, act in enumerate(acts):
        events += (
            machine.acknowledge(None, at) if act == "ack" else machine.set(name, HOLDS if act == "on" else None, at)
        )
    return [(event.id, event.state) for event in events], [(a.raised, a.acknowledged) for a in machine.shown()]


@pytest.mark.parametrize(
    ("name", "acts", "changes", "shown"),
    [
        ("tachycardia", "on on", [(1, "raised")], [(True, False)]),
        ("tachycardia", "off ack", [], []),
        ("tachycardia", "on off ack", [(1, "raised"), (1, "cleared")], []),
        ("tachycardia", "on ack ack on", [(1, "raised"), (1, "acknowledged")], [(True, True)]),
        ("asystole", "on off off", [(1, "raised"), (1, "cleared")], [(False, False)]),
        ("asystole", "on off ack", [(1, "raised"), (1, "cleared"), (1, "acknowledged")], []),
        ("asystole", "on ack off", [(1, "raised"), (1, "acknowledged"), (1, "cleared")], []),
        ("asystole", "on off on", [(1, "raised"), (1, "cleared"), (2, "raised")], [(True, False)]),
    ],
)
def test_raise_clear_latch_acknowledge(name, acts, changes, shown):
    assert drive(name, *acts.split()) == (changes, shown)


def test_the_gravest_is_shown_first_and_one_can_be_acknowledged_alone():
    machine = AlarmMachine()
    for name in ("lead_off", "bradycardia", "asystole"):
        machine.set(name, HOLDS, 1)
    machine.acknowledge("bradycardia", 2)
    shown = [(alarm.name, alarm.acknowledged) for alarm in machine.shown()]
    assert shown == [("asystole", False), ("bradycardia", True), ("lead_off", False)]
