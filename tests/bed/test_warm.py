import subprocess
import sys

# In a process of its own, as the other tests have compiled kernels too.
SCRIPT = """
import gc
from numba.core.dispatcher import Dispatcher
import rtmon
from rtmon.bed.warm import warm_up
from simulators import open_recording

def compiled():
    kernels = [each for each in gc.get_objects() if isinstance(each, Dispatcher)]
    return {f"{each.__name__}{types}" for each in kernels for types in each.signatures}

warm_up(rtmon.Settings.load())
ready = compiled()
for scenario, leads in (("crt?", 12), ("multiform?fs=360", 2), ("tour?fs=250", 1), ("normal?fs=60", 1)):
    recording = open_recording(f"sim:{scenario}&duration=50")
    monitor = rtmon.Monitor(recording.fs, recording.leads[:leads])
    for _, rows in recording.blocks():
        monitor.feed(rows[:, :leads])
    monitor.skip(10**8)
    monitor.feed(rows[:, :leads])
    monitor.finish()
print(len(ready), *compiled() - ready)
"""


def test_no_kernel_is_left_to_compile_after_the_warm_up():
    count, *late = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, check=True).stdout.split()
    assert int(count) > 0
    assert not late
