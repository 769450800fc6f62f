"""The package as users get it: a wheel, in an environment of its own, with no extra."""

import json
import subprocess
import sys
import zipfile

from tests.hil.harness import get
from tests.support import ROOT, free_port, wait_for


def test_the_wheel_holds_every_file_and_its_demo_runs_with_no_extra(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    (wheel,) = tmp_path.glob("*.whl")
    packed = set(zipfile.ZipFile(wheel).namelist())
    for package in ("drivers", "controller", "simulators"):
        files = (
            path for path in (ROOT / package).rglob("*") if path.is_file() and "__pycache__" not in path.parts
        )
        assert {path.relative_to(ROOT).as_posix() for path in files} <= packed

    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "env"], check=True)
    pip = [sys.executable, "-m", "pip", "--python", tmp_path / "env/bin/python"]
    subprocess.run([*pip, "install", "-q", "--no-compile", wheel], check=True)
    port = free_port()
    command = [tmp_path / "env/bin/microgrid-sim", "demo", "--port", str(port)]
    with subprocess.Popen(command, cwd=tmp_path, env={}, stdout=subprocess.PIPE, text=True) as demo:
        try:
            wait_for(lambda: get(f"http://127.0.0.1:{port}/healthz")[0] == 200, "the demo", 120)
            assert get(f"http://127.0.0.1:{port}/")[0] == 200

            def read_over_both():
                units = json.loads(get(f"http://127.0.0.1:{port}/api/status")[1])["units"]
                return units["battery"]["readings"]["soc_pct"] and units["tank"]["readings"]["mass_kg"]

            wait_for(read_over_both, "Modbus and MQTT readings")
        finally:
            demo.terminate()
        assert f"http://127.0.0.1:{port}/" in demo.stdout.read()
    assert demo.returncode == 0
