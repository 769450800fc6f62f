import json
import subprocess
from dataclasses import replace

from controller import reasons
from controller.dispatch.plan import Plan, PlanStep
from simulators.campaign.rig import NOON_S
from tests.lookback.records import at, record, site_file
from tests.rigs import Bench, make_site
from tests.support import program


def test_another_process_decides_every_cycle_identically(night):
    command = [program("microgrid"), "replay", *night.history, "--json"]
    verdict = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    counts = {"cycles": len(night.outcomes), "different": 0, "skipped": 0, "dry_run": 0}
    assert verdict == counts | {"differences": []}


def test_a_plan_and_a_restart_are_replayed_too(tmp_path, microgrid):
    bench = Bench("pv battery tank electrolyser fuel_cell grid load", {"strategy": "predictive"}).set(pv=10)
    step = PlanStep(NOON_S, NOON_S + 3600, {"battery": -30, "grid": 40}, {"battery": 52}, {"battery": 1}, 0.1)
    step = replace(step, purpose=reasons.SAVING_FOR_PRICE)
    bench.cycle.plan = Plan(NOON_S, NOON_S + 3600, (step,), on_grid=True)
    bench.run(30)
    assert bench.told("battery")["power_setpoint_kw"] < -20
    bench.restart()
    bench.run(30)
    history = record(bench, tmp_path)
    assert microgrid("replay", *history) == "All 60 cycles are decided identically.\n"
    assert "plan  -30.0 kW" in microgrid("explain", *history, "--at", at(20))
    what_if = microgrid("replay", *history, "--strategy", "load_following", "--to", at(31))
    assert "battery: 30 cycles with other set-points" in what_if


def test_a_decision_that_no_longer_comes_out_is_found(tmp_path, microgrid):
    bench = Bench("battery grid load")
    bench.run(10)
    outcome = bench.outcomes[4]
    wrong = outcome.decision.commands["battery"]._replace(setpoints={"power_setpoint_kw": 1.5})
    decision = outcome.decision._replace(commands={**outcome.decision.commands, "battery": wrong})
    bench.outcomes[4] = replace(outcome, decision=decision)
    verdict = json.loads(microgrid("replay", *record(bench, tmp_path), "--json", status=1))
    assert verdict["different"] == 1
    assert [(each["unit"], each["first"]) for each in verdict["differences"]] == [("battery", at(5))]


def test_another_site_file_shows_what_it_would_have_changed(night, microgrid, tmp_path):
    battery = {"capacity_kwh": 20, "initial_soc_pct": 26}
    site = make_site("pv battery genset load", battery=battery, genset={"rated_kw": 22})
    path = site_file(site, tmp_path / "other.toml")
    text = microgrid("replay", *night.history, "--with", path)
    assert "recorded  run, 25.0 kW" in text and "replayed  run, 22.0 kW" in text
    assert f"add --with {path}" in microgrid("replay", path, *night.history)

    site_file(make_site("battery load"), path)
    assert "units: differ" in microgrid("replay", *night.history, "--with", path, status=2)
    assert "did you mean" in microgrid("replay", *night.history, "--strategy", "least_cots", status=2)
    assert "holds nothing" in microgrid("replay", *night.history, "--from", at(5000), status=2)
