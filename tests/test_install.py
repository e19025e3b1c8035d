"""The wheel, away from the checkout."""

import json
import os
import re
import site
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from rtmon.cli import main

ROOT = Path(__file__).parents[1]
PACKAGES = ("rtmon", "simulators")
SIGNAL = ("--duration", "12", "--speed", "max")
UNIX_MODULES = ("fcntl", "grp", "pty", "pwd", "resource", "termios", "tty")


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True)
    [path] = folder.glob("*.whl")
    return path


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    target = tmp_path_factory.mktemp("installed")
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-index"]
    subprocess.run([*pip, "--target", target, wheel], check=True)
    return target


@pytest.fixture
def run(installed, tmp_path):
    """With -S, so that the dependencies are found but no editable install leads back to the checkout."""
    [script] = (installed / "bin").glob("rtmon*")
    places = os.pathsep.join([str(installed), *site.getsitepackages()])
    environment = os.environ | {"PYTHONPATH": places}

    def command(*arguments):
        before = set(installed.rglob("*"))
        line = [sys.executable, "-S", script, *arguments]
        ran = subprocess.run(line, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert ran.returncode == 0, ran.stderr
        assert set(installed.rglob("*")) == before, "an install may be read-only"
        return ran.stdout

    return command


def test_the_wheel_holds_every_file_of_the_packages_and_no_other(wheel):
    files = (path for name in PACKAGES for path in (ROOT / name).rglob("*") if path.is_file())
    wanted = {path.relative_to(ROOT).as_posix() for path in files if "__pycache__" not in path.parts}
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == wanted
    assert {".npz", ".xsd", ".css", ".service", ".toml"} <= {Path(name).suffix for name in wanted}


def test_it_watches_and_analyses_what_it_recorded(run, tmp_path):
    *_, last = run("watch", "sim:normal?fs=500", *SIGNAL, "--record", "nights", "--events", "-").splitlines()
    run("analyze", "nights", "--out", "results", "--format", "jsonl,html,xml")
    [events] = tmp_path.glob("results/*.jsonl")
    again = events.read_text(encoding="utf-8").splitlines()[-1]
    assert json.loads(again)["beats"] == json.loads(last)["beats"] > 10
    assert {".html", ".xml"} <= {path.suffix for path in tmp_path.glob("results/*")}


def test_it_shows_a_window(run, tmp_path):
    run("view", *SIGNAL, "--screenshot", "window.png")
    assert (tmp_path / "window.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("extra", "module", "arguments"),
    [
        ("display", "PySide6", ["view", "--screenshot", "window.png"]),
        ("broker", "amqtt", ["simulate", "sim:normal", "--embedded-broker", "--duration", "1"]),
    ],
)
def test_a_missing_extra_names_its_install_command(extra, module, arguments, monkeypatch, capfd, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in [module, *(name for name in sys.modules if name.startswith(f"{module}."))]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(SystemExit) as ending:
        main(arguments)
    assert ending.value.code == 1
    assert f'pip install "rtmon[{extra}]"' in capfd.readouterr().err


def test_no_module_imports_what_only_unix_has():
    tops = re.compile(rf"^(?:import|from) ({'|'.join(UNIX_MODULES)})\b", re.MULTILINE)
    sources = [path for name in PACKAGES for path in (ROOT / name).rglob("*.py")]
    assert [path.name for path in sources if tops.search(path.read_text(encoding="utf-8"))] == []
