"""EMHASS's side of `planning.py`, run in its own environment. It builds its problem once and reuses it."""

import asyncio
import json
import logging
import sys
import tempfile
import time
from pathlib import Path

import emhass
import pandas as pd
from emhass import utils
from emhass.optimization import Optimization


async def optimiser(battery: dict[str, float], steps: int, folder: Path) -> Optimization:
    root, log = Path(emhass.__file__).parent, logging.getLogger("emhass")
    paths = {"root_path": root, "data_path": folder, "associations_path": root / "data" / "associations.csv"}
    config = json.loads((root / "data" / "config_defaults.json").read_text()) | {
        "optimization_time_step": 15,
        "delta_forecast_daily": 2,
        "number_of_deferrable_loads": 0,
        "set_use_pv": True,
        "set_use_battery": True,
        "set_nodischarge_to_grid": False,
        "maximum_power_from_grid": 20_000,
        "maximum_power_to_grid": 20_000,
        "battery_nominal_energy_capacity": 1000 * battery["capacity_kwh"],
        "battery_charge_power_max": 1000 * battery["charge_kw"],
        "battery_discharge_power_max": 1000 * battery["discharge_kw"],
        "battery_charge_efficiency": battery["charge_efficiency"],
        "battery_discharge_efficiency": battery["discharge_efficiency"],
        "battery_minimum_state_of_charge": battery["min_soc_pct"] / 100,
        "battery_maximum_state_of_charge": battery["max_soc_pct"] / 100,
    }
    params = await utils.build_params(paths, {"time_zone": "UTC"}, config, log)
    tables = utils.get_yaml_parse(params, log)
    return Optimization(*tables, "price", "export_price", "profit", paths, log, num_timesteps=steps)


def main() -> None:
    request, runs = json.load(sys.stdin), []
    steps = len(request["cases"][0]["price"])
    with tempfile.TemporaryDirectory() as folder:
        peer = asyncio.run(optimiser(request["battery"], steps, Path(folder)))
        for case in request["cases"]:
            table = pd.DataFrame(
                case, index=pd.date_range("2027-06-25", periods=steps, freq="15min", tz="UTC")
            )
            began_s, began_cpu_s = time.perf_counter(), time.process_time()
            plan = peer.perform_dayahead_forecast_optim(
                table, 1000 * table["pv"], 1000 * table["load"], 0.5, case["final_pct"] / 100
            )
            took = {"wall_s": time.perf_counter() - began_s, "cpu_s": time.process_time() - began_cpu_s}
            runs.append(took | {"grid_kw": (plan["P_grid"] / 1000).tolist()})
    json.dump(runs, sys.stdout)


if __name__ == "__main__":
    main()
