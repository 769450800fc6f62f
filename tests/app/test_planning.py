"""The real process, planning against the simulators."""

import signal
import time
from pathlib import Path

from controller.series import format_time
from tests.hil.harness import Controller, World, write_site
from tests.influx import Influx
from tests.support import wait_for

HANGING = """import os, pathlib, time
pathlib.Path(__file__).with_name("pid").write_text(str(os.getpid()))
time.sleep(600)
"""
ABSENT = 'raise ModuleNotFoundError(name="highspy")'


def write_prices(path, peak_price):
    hour_s = time.time() // 3600 * 3600
    rows = [f"{format_time(hour_s + 3600 * h)},{peak_price if 2 <= h < 10 else 0.1}" for h in range(48)]
    path.write_text("\n".join(["time,grid.price_per_kwh", *rows]))


def test_it_charges_ahead_of_a_price_peak_and_goes_on_under_rules_when_the_solver_hangs(tmp_path):
    (stand_ins := tmp_path / "stand-ins").mkdir()  # a `highspy` put here is found before the real one
    write_prices(tmp_path / "prices.csv", 0.9)
    with Influx(tmp_path / "influx") as influx:
        tables = {
            "planning": {"files": ["prices.csv"], "time_limit_s": 100},
            "influxdb": {"url": influx.url, "database": "microgrid"},
        }
        keys = {"tables": tables, "control": {"strategy": "predictive"}, "battery": {"initial_soc_pct": 21}}
        path = write_site(tmp_path, "battery grid load", None, **keys)
        with World(path) as world, Controller(path, PYTHONPATH=str(stand_ins)) as controller:

            def plan_is(state, words=""):
                plan = controller.status()["plan"]
                return plan["state"] == state and words in "".join(plan["notes"]) and plan

            world.settles(battery=-40, grid=60)
            steps = controller.until(lambda: plan_is("following"), "a plan")["steps"]
            assert controller.status()["units"]["battery"]["reason_code"] == "saving_for_price"
            assert steps[0]["units"]["battery"]["power_kw"] == -40 and len(steps) >= 48
            query = """SELECT max("soc_pct") FROM "plan" WHERE "unit" = 'battery' AND time > now()"""
            assert wait_for(lambda: influx.query(query), "the plan in InfluxDB")[0]["max"] > 22

            (stand_ins / "highspy.py").write_text(ABSENT)
            write_prices(tmp_path / "prices.csv", 0.8)
            controller.until(lambda: plan_is("last_plan", "highspy is not installed"), "the last plan")
            world.settles(battery=-40, grid=60)

            (stand_ins / "highspy.py").write_text(HANGING)
            path.write_text(path.read_text().replace("time_limit_s = 100", "time_limit_s = 4"))
            controller.process.send_signal(signal.SIGHUP)
            world.settles(battery=20)
            world.set(load=30).settles(battery=30)
            pid = wait_for(
                lambda: (stand_ins / "pid").exists() and (stand_ins / "pid").read_text(), "a hang", 120
            )
            controller.until(lambda: plan_is("rules", "did not answer in time"), "the end of the solve")
            wait_for(lambda: not Path("/proc", pid).exists(), "the hung process to be gone")
            assert ("", "planning_failed") in controller.alarms
            assert controller.stop() == 0
