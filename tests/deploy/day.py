"""A simulated day, through the live cycle and the history into InfluxDB."""

from collections import Counter
from math import cos, pi

from controller.history import History
from controller.runtime.report.record import CycleRecorder
from controller.site import parse_site
from simulators.campaign.rig import NOON_S, Rig
from tests.rigs import site_data
from tests.support import wait_for

STEP_S = 60
START_S, END_S = NOON_S, NOON_S + 86_400
HEALTH = {"cycle_ms": 3.0, "overruns": 0, "rejected": 0, "alarms": 0, "dry_run": 0}
PRICES = {"price_per_kwh": 0.2, "export_price_per_kwh": 0.05}
EVERY_KIND = "pv wind battery tank electrolyser fuel_cell genset dump grid load"


def live_a_day(name, units, url, folder, *, hours=24, trouble=lambda rig, hour: None, **changes):
    """Gives each unit's energy in kWh, as the plant had it: by name, and by "-name" the other way."""
    data = site_data(units, {"interval_s": STEP_S}, **changes)
    site = parse_site(data | {"site": {"name": name}, "influxdb": {"url": url, "database": "microgrid"}})
    rig = Rig(site, _row(site, 12))
    rig.cycle.prices = PRICES
    folder.mkdir()
    history, energy_kwh = History(site, folder), Counter()
    history.start()
    recorder = CycleRecorder(history, site)
    for step in range(1, hours * 3600 // STEP_S):
        hour = step * STEP_S / 3600
        rig.row = _row(site, 12 + hour)
        trouble(rig, hour)
        rig.step()
        recorder.write(rig.outcome, HEALTH | {"alarms": len(rig.outcome.alarms)} | history.counts())
        for unit in rig.plant.units.values():
            energy_kwh[unit.name if unit.power_kw > 0 else f"-{unit.name}"] += (
                abs(unit.power_kw) * STEP_S / 3600
            )
        if hour.is_integer():
            _plan_what_happened(rig, history)
    history.close(30)
    wait_for(lambda: not history.counts()["backlog"], "the day to reach InfluxDB")
    assert not any(history.counts().values())
    return energy_kwh


def _row(site, hour):
    sun = max(cos((hour - 12) * pi / 12), 0)
    row = {"pv.available_kw": 120 * sun, "wind.available_kw": 5.0, "load.demand_kw": 35 - 10 * sun}
    return row | {f"{name}.{point}": price for name in site.grids for point, price in PRICES.items()}


def _plan_what_happened(rig, history):
    snapshot = rig.outcome.snapshot
    for name in rig.site.units:
        fields = {point: snapshot.value(name, point) for point in ("power_kw", "soc_pct", "mass_kg")}
        history.publish("plan", {"unit": name}, fields, snapshot.time_s)
