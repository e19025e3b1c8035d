"""The scenarios. Each is a function from its own parameters to a script, and has a row in docs/simulator.md."""

from collections.abc import Callable
from inspect import isfunction

from simulators.scenarios import alternans, faults, ischemia, pacing, rhythm
from simulators.script import Script

SCENARIOS: dict[str, Callable[..., Script]] = {
    name.replace("_", "-"): function
    for module in (rhythm, faults, pacing, alternans, ischemia)
    for name, function in vars(module).items()
    if isfunction(function) and function.__module__ == module.__name__ and not name.startswith("_")
}
