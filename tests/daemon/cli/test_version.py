import subprocess
import sys
from importlib.metadata import version


def test_version_names_meetpass_first_and_then_what_it_runs_on():
    done = subprocess.run([sys.executable, "-m", "meetpass", "--version"], capture_output=True, text=True)
    first, second = done.stdout.splitlines()
    assert (done.returncode, first) == (0, f"meetpass {version('meetpass')}")
    assert f"paho-mqtt {version('paho-mqtt')}" in second
