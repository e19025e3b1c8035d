import os
import shutil
import subprocess
import sys
from pathlib import Path

import rtmon

CALLER = """
from rtmon.kernel import kernel
from rtmon.limit import LIMIT

@kernel
def limit():
    return LIMIT
"""


def run(folder, cache):
    code = "from rtmon.caller import limit; print(limit(), sum(limit.stats.cache_hits.values()))"
    environment = os.environ | {"RTMON_CACHE": str(cache), "PYTHONPATH": str(folder), "PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.check_output([sys.executable, "-c", code], cwd=folder, env=environment, text=True).split()


def test_the_cache_is_used_but_never_stale_and_never_needed(tmp_path):
    package = tmp_path / "rtmon"
    package.mkdir()
    for name in ("kernel.py", "arrays.py"):
        shutil.copy(Path(rtmon.__file__).with_name(name), package)
    for name, text in {"__init__": "", "caller": CALLER, "limit": "LIMIT = 1"}.items():
        (package / f"{name}.py").write_text(text)
    assert run(tmp_path, tmp_path / "cache") == ["1", "0"]
    assert run(tmp_path, tmp_path / "cache") == ["1", "1"]
    (package / "limit.py").write_text("LIMIT = 2")
    assert run(tmp_path, tmp_path / "cache") == ["2", "0"]
    assert run(tmp_path, package / "limit.py" / "no folder can be here") == ["2", "0"]


def test_importing_rtmon_loads_nothing_heavy():
    code = "import sys, rtmon; print(*{'numpy', 'numba', 'scipy', 'PySide6'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
