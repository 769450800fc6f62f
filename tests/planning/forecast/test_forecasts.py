import numpy as np
import pytest
from pytest import approx

from controller import reasons
from controller.history import Archive, CycleRecord, History, UnitRecord
from controller.planning.forecast.prices import filled
from controller.planning.forecast.scenarios import Scenarios
from controller.planning.past import Past
from controller.planning.timeseries import HOURLY_H, TimeSeries, plan_edges_s
from tests.planning.cases import START_S, site_of, weathered

SITE = site_of("pv wind load")


def outlook_at(now_s, time_series, site=SITE):
    return Scenarios(site).outlook(time_series, plan_edges_s(now_s, now_s + 3600, 3600, HOURLY_H))


def skill(series, name, column, hours):
    """Our error over the next two days, that of repeating the last day, and how often we span the truth."""
    ours, naive, inside, truth = [], [], [], series.columns[column]
    for hour in hours:
        seen = {
            key: TimeSeries.regular(
                START_S, 3600, values[: hour + (48 if key.startswith("forecast.") else 1)]
            )
            for key, values in series.columns.items()
        }
        scenarios, coming = (
            outlook_at(START_S + 3600 * hour, seen).power_kw[name][:, 1:48],
            truth[hour + 1 : hour + 48],
        )
        ours.append(np.abs(scenarios[0] - coming).mean())
        naive.append(np.abs(np.tile(truth[hour - 23 : hour + 1], 2)[:47] - coming).mean())
        inside.append(scenarios.sum(axis=1).min() <= coming.sum() <= scenarios.sum(axis=1).max())
    return np.mean(ours), np.mean(naive), np.mean(inside)


@pytest.mark.parametrize(
    ("name", "column", "share"),
    [("pv", "pv.available_kw", 0.4), ("wind", "wind.available_kw", 0.3), ("load", "load.demand_kw", 0.9)],
)
def test_forecasts_beat_repeating_yesterday_and_their_scenarios_span_the_truth(name, column, share):
    ours, naive, inside = skill(weathered(60), name, column, range(900, 1380, 31))
    assert ours < share * naive
    assert inside >= 0.75


def test_they_improve_with_history_and_with_weather_forecasts():
    def error(hours, **keys):
        return skill(weathered(40, **keys), "pv", "pv.available_kw", hours)[0]

    assert error(range(600, 900, 37)) < min(
        error(range(24, 48, 5)), error(range(600, 900, 37), forecasts=False)
    )


def test_there_is_a_forecast_with_no_history_at_all():
    outlook = outlook_at(START_S, {"load.demand_kw": TimeSeries.regular(START_S, 3600, np.array([30.0]))})
    assert outlook.power_kw["load"][0] == approx(30)
    assert outlook.power_kw["pv"][0, 1] == 0 and 20 < outlook.power_kw["pv"][0, 12] < 120
    assert outlook.chances.sum() == approx(1)


def test_a_hydro_plant_is_expected_to_keep_its_flow():
    site = site_of("wind load", wind={"kind": "hydro"})
    time_series = {"wind.available_kw": TimeSeries.regular(START_S, 3600, np.linspace(55, 40, 241))}
    assert outlook_at(START_S + 240 * 3600, time_series, site).power_kw["wind"][0, :24] == approx(40, abs=3)


def test_prices_with_a_gap_and_a_lost_forecast_degrade_the_plan_and_are_never_zero():
    site, known = (
        site_of("pv battery grid load"),
        np.array([0.3, 0.3, 0.4, np.nan, 0.4, 0.3, 0.2, 0.2, 0.2, 0.2]),
    )
    time_series = {
        "grid.price_per_kwh": TimeSeries.regular(START_S - 3600, 3600, known),
        "forecast.irradiance_w_m2": TimeSeries.regular(START_S - 86_400, 3600, np.zeros(5)),
    }
    outlook = outlook_at(START_S, time_series, site)
    assert outlook.price[[0, 1, 3, 8]] == approx([0.3, 0.4, 0.4, 0.2])
    assert outlook.price.min() > 0.15
    assert [note.split(";")[0] for note in outlook.degraded] == [
        "some prices are missing",
        "no forecast of irradiance_w_m2 for the next day",
    ]
    assert outlook_at(START_S, {}, site).price.min() > 0


def test_a_missing_price_is_that_of_the_same_hour_on_recent_days():
    day = np.linspace(0.1, 0.33, 24)
    known = TimeSeries.regular(START_S - 3 * 86_400, 3600, np.tile(day, 3))
    assert filled(known, START_S + 3600.0 * np.arange(25)) == approx(day, abs=1e-4)


def recorded(site, folder, cycles):
    history = History(site, folder)
    history.start()
    for time_s, units in cycles:
        history.record(CycleRecord(time_s, time_s - START_S, "grid_tied", units, {}))
    history.close(60)
    past = Past(site, Archive(folder))
    past.catch_up(time_s + 900)
    return past


def unit(power_kw, reason=reasons.MONITORED, **readings):
    return UnitRecord({"power_kw": power_kw, **readings}, {}, "worded anyhow", reason.code)


def test_curtailed_noons_do_not_lower_the_forecast(tmp_path):
    site = site_of("pv grid load")

    def cycle(hour):
        could_kw = 80 * max(np.sin((hour % 24 - 5.5) * np.pi / 12), 0)
        held = hour >= 3 * 24 and 10 <= hour % 24 < 14
        pv = unit(20, reasons.CURTAILED) if held else unit(could_kw, reasons.AVAILABLE)
        return START_S + 3600 * hour, {"pv": pv, "load": unit(20)}

    time_series = recorded(site, tmp_path, map(cycle, range(8 * 24))).time_series()
    assert np.isnan(time_series["pv.available_kw"].at(np.array([START_S + 7.5 * 86_400]))).all()
    assert outlook_at(START_S + 8 * 86_400, time_series, site).power_kw["pv"][0, 12] == approx(80, rel=0.1)


def test_the_history_gives_the_months_peak_the_last_full_charge_and_unmetered_demand(tmp_path):
    site, july_s = site_of("battery grid load"), START_S + 6 * 86_400
    imports_kw = [90] * 4 + [10, 10, 70, 30] + [20] * 4
    cycles = [
        (july_s + 900 * (index - 4), {"grid": unit(kw), "battery": unit(5, soc_pct=90 if index == 6 else 50)})
        for index, kw in enumerate(imports_kw)
    ]
    past = recorded(site, tmp_path, cycles)
    assert past.peak_kw(july_s + 7200) == 30
    assert past.last_full_s == july_s + 1800
    assert past.time_series()["load.demand_kw"].values == approx(np.array(imports_kw) + 5)
