"""What a new user tries first, as the demo and the manual give it."""

import json
import re
import subprocess

from pytest import approx

from controller.cli import main
from tests.hil.harness import simulating
from tests.support import ROOT, free_port, listens, wait_for


def probed_kw(port, capsys, *flags):
    wait_for(lambda: listens(port), "the simulators")
    capsys.readouterr()
    main(["probe", f"modbus-tcp://127.0.0.1:{port}", "--json", *flags])
    return json.loads(capsys.readouterr().out or "{}").get("power_kw")


def test_the_demos_command_runs_where_microgrid_is_not_on_the_path(tmp_path):
    output, bare = tmp_path / "demo.txt", {"PATH": str(tmp_path)}
    with output.open("w") as file, simulating("demo", "--port", free_port(), stdout=file, env=bare):
        command = wait_for(
            lambda: re.search(r"(?m)^  (.* status .*)\n", output.read_text()), output.read_text
        )[1]
        told = subprocess.run(command, shell=True, env=bare, capture_output=True, text=True, check=False)
    assert "Demo village" in told.stdout, told.stderr


def test_the_starter_can_be_rehearsed_on_the_manuals_series(tmp_path, capsys):
    site, series, port = tmp_path / "site.toml", tmp_path / "series.csv", free_port()
    main(["init", str(site)])
    site.write_text(site.read_text().replace(":5020", f":{port}"))
    series.write_text(re.search(r"(?s)<<END\n(.*?)END", (ROOT / "docs/setup.md").read_text("utf-8"))[1])
    with simulating("serve", site, series):
        wait_for(lambda: probed_kw(port, capsys, "--kind", "pv") == approx(35, abs=1), "the series' sun")


def test_a_grid_is_served_on_a_synthetic_year_without_prices(tmp_path, capsys):
    site, port = tmp_path / "site.toml", free_port()
    site.write_text(f"""
        site.name = "farm"
        units.barn = {{ kind = "load", demand = {{ daily_kwh = 240 }} }}
        [units.grid]
        kind = "grid"
        links = [{{ url = "modbus-tcp://127.0.0.1:{port}", profile = "sunspec" }}]
    """)
    with simulating("serve", site):
        wait_for(lambda: probed_kw(port, capsys, "--kind", "grid") == approx(10, abs=1), "the barn's demand")
