"""`study` and `compare`, as a designer uses them."""

import csv
from html.parser import HTMLParser

import pytest

from tests.support import ROOT

MODEL = ("rated_kw = 40", 'rated_kw = 40\nmodel = { type = "linear" }')
AS_WEATHER = ("pv.available_kw", "weather.irradiance_w_m2")
HOSTILE = "=<img src=x onerror=alert(1)>&'"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = [], set(), []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, data):
        self.text.append(data)


def test_a_short_series_is_scaled_to_a_year_and_says_so(sim, village):
    figures = sim("study", *village(), "--json").json
    assert figures["served_kwh"] + figures["unserved_kwh"] == pytest.approx(168 * 365)
    assert "covers 4 days" in figures["notes"][0]
    assert [year["year"] for year in figures["cash_flow"]] == list(range(21))
    assert figures["cash_flow"][0]["total"] == figures["capital"] == 78_000
    assert figures["cash_flow"][1]["fuel"] == pytest.approx(1.2 * figures["fuel_l"])


def test_the_text_shows_the_same_figures(sim, village):
    assert f"{sim('study', *village(), '--json').json['npc']:,.0f}" in sim("study", *village()).out


def test_without_economics_only_energy_is_studied(sim, village, tmp_path):
    files = village(("[economics]\nyears = 20\ndiscount_rate_pct = 6", ""))
    figures = sim("study", *files, "--json", "--report", tmp_path / "report.html").json
    assert (figures["npc"], figures["lcoe"], figures["cash_flow"]) == (None, None, [])
    assert figures["fuel_l"] > 0
    assert sim("size", *files).refuses("economics")


def test_a_grids_bill_and_emissions_are_counted(sim, village):
    grid = '[units.grid]\nkind = "grid"\nexport_kw = 0\nco2_kg_per_kwh = 0.5\n[units.homes]'
    files = village(("[units.homes]", grid), ("time,", "time,grid.price_per_kwh,"), ("00Z,", "00Z,0.2,"))
    figures = sim("study", *files, "--json").json
    bought_kwh = figures["units"]["grid"]["energy_kwh"]
    assert bought_kwh > 0
    assert (figures["cash_flow"][1]["fuel"], figures["co2_kg"]) == pytest.approx(
        (0.2 * bought_kwh, bought_kwh / 2)
    )


def test_notes_warn_of_free_replacements_and_borrowed_energy(sim, village):
    files = village(("replacement = 30000, ", ""), ("grid_forming = true", "initial_soc_pct = 100"))
    notes = " ".join(sim("study", *files, "--json").json["notes"])
    assert "battery lasts 10 years but has no replacement cost" in notes
    assert "lower than it starts" in notes


def test_a_model_gives_a_backtest_its_power_from_the_weather(sim, village, tmp_path):
    site, series = village(MODEL, AS_WEATHER)
    assert sim("backtest", site, series, "--trace", tmp_path / "trace.csv").status == 0
    noon = list(csv.DictReader((tmp_path / "trace.csv").read_text().splitlines()))[12]
    assert float(noon["pv.power_kw"]) == pytest.approx(40 * 32 / 1000)


@pytest.mark.parametrize("command", ["study", "backtest"])
@pytest.mark.parametrize("gap", ["", "-999"])
def test_a_gap_in_the_weather_is_named(sim, village, command, gap):
    files = village(MODEL, AS_WEATHER, ("01T12:00:00Z,32.000", f"01T12:00:00Z,{gap}"))
    assert sim(command, *files).refuses("line 14", "weather.irradiance_w_m2", "gap")


def test_what_is_missing_is_named(sim, village):
    assert sim("study", village()[0]).refuses("units.pv", "needs a model")
    demand = ('kind = "load"', 'kind = "load"\ndemand = { daily_kwh = 5 }')
    assert sim("study", village(MODEL, demand)[0]).refuses("climate.irradiation_kwh_m2_day")
    assert sim("study", *village(MODEL, ("pv.available_kw", "x.y"))).refuses("weather.irradiance_w_m2")
    assert sim("study", *village(("life_years = 10", "life_years = -10"))).refuses("battery.cost.life_years")


def test_measured_loads_combine_with_monthly_means(sim, village):
    place = (
        "[economics]",
        f"latitude = 5\nlongitude = 0\n[climate]\nirradiation_kwh_m2_day = {[5] * 12}\n[economics]",
    )
    figures = sim("study", *village(MODEL, place, ("pv.available_kw", "x.y")), "--json").json
    assert figures["synthetic"]
    assert figures["units"]["pv"]["capacity_factor"] == pytest.approx(5 / 24, rel=0.3)


def test_a_saved_synthetic_year_gives_the_same_study(sim, tmp_path):
    site, saved = ROOT / "config/doderkope-battery.toml", tmp_path / "year.csv"
    made = sim("study", site, "--seed", 3, "--save-series", saved, "--json").json
    read = sim("study", site, saved, "--json").json
    assert (made["synthetic"], read["synthetic"]) == (True, False)
    assert read["excess_kwh"] == pytest.approx(made["excess_kwh"], rel=1e-6)


def swept(sim, files, text, key):
    [sweep] = sim("study", *files, "--sweep", text, "--workers", 1, "--json").json["sensitivity"]
    return [point[key] for point in sweep["points"]]


@pytest.mark.parametrize(
    ("text", "old", "new"),
    [
        ("units.diesel.fuel_price_per_l=2.4", "fuel_price_per_l = 1.2", "fuel_price_per_l = 2.4"),
        ("diesel.fuel_price_per_l=200%", "fuel_price_per_l = 1.2", "fuel_price_per_l = 2.4"),
        ("economics.years=30:30:5", "years = 20", "years = 30"),
        ("battery.cost.life_years=7", "life_years = 10", "life_years = 7"),
        (
            "control.strategy=cycle_charging",
            "[economics]",
            '[control]\nstrategy = "cycle_charging"\n[economics]',
        ),
    ],
)
def test_a_sweep_is_the_same_as_editing_the_file(sim, village, text, old, new):
    edited = sim("study", *village((old, new), name="edited"), "--json").json["npc"]
    assert swept(sim, village(), text, "npc") == [edited]
    assert edited != sim("study", *village(), "--json").json["npc"]


def test_a_bare_name_sweeps_a_whole_unit_or_a_load(sim, village):
    assert swept(sim, village(), "pv=0,50%,60", "capital") == [38_000, 58_000, 98_000]
    low, high = swept(sim, village(), "homes=25%,50%", "served_kwh")
    assert (low, high) == pytest.approx((42 * 365, 84 * 365))


def test_doderkopes_loads_can_be_swept(sim, tmp_path):
    (days := tmp_path / "days.csv").write_text(
        "time,weather.wind_speed_m_s\n" + "".join(f"2026-01-01T{hour:02}:00Z,6\n" for hour in range(24))
    )
    files = ROOT / "config/doderkope-battery.toml", days
    served_kwh = swept(sim, files, "village.demand.daily_kwh=15.21:25.21:5", "served_kwh")
    assert served_kwh == pytest.approx([365 * (1.45 + kwh) for kwh in (15.21, 20.21, 25.21)])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("economics", "KEY=VALUES"),
        ("economics.yaers=1", "did you mean 'years'"),
        ("batery.charge_kw=1", "did you mean 'battery'"),
        ("battery.cost.life_years=5,-1", "life_years=-1"),
        ("economics.years=9:1:1", "FIRST:LAST:STEP"),
        ("economics.discount_rate_pct=-99.9", "a real rate outside"),
        ("economics.years.x=1", "not a table"),
        ("pv=1.1", "pieces of 0.4 kW"),
        ("pv=inf", "sizes or percentages"),
        ("homes.demand.daily_kwh=5", "the series gives homes.demand_kw"),
        ("site.name=50%", "no number"),
    ],
)
def test_a_bad_sweep_is_refused(sim, village, text, words):
    assert sim("study", *village(), "--sweep", text).refuses(words)


def test_compare_sets_designs_and_strategies_side_by_side(sim, village):
    (cheap, series), (dear, _) = village(), village(("capital = 40000", "capital = 90000"), name="dear")
    result = sim("compare", dear, cheap, series, "--workers", 1, "--json").json
    assert result["cheapest"] == "village"
    assert result["designs"][0]["npc"] - result["designs"][1]["npc"] == pytest.approx(50_000)
    strategies = ["--strategy", "load_following", "--strategy", "cycle_charging"]
    text = sim("compare", cheap, "--series", series, *strategies, "--workers", 1).out
    assert "load_following  cycle_charging" in text
    assert sim("compare", cheap, series).refuses("at least two")


def test_different_currencies_are_not_ranked(sim, village):
    (euros, series), (dollars, _) = village(), village(("EUR", "USD"), name="dollars")
    assert sim("compare", euros, dollars, series, "--workers", 1, "--json").json["cheapest"] is None


@pytest.mark.parametrize(
    ("command", "options", "charts"),
    [
        ("study", ["--sweep", f"{HOSTILE}=50%,150%"], 8),
        ("size", ["--vary", f"{HOSTILE}=50:150:50"], 6),
        ("compare", ["--strategy", "least_cost", "--strategy", "load_sharing"], 7),
    ],
)
def test_reports_stand_alone_and_keep_names_as_text(sim, village, tmp_path, command, options, charts):
    names = [("units.battery", f'units."{HOSTILE}"'), ('"village"', f'"{HOSTILE}"'), ("EUR", HOSTILE)]
    result = sim(command, *village(*names), *options, "--workers", 1, "--report", tmp_path / "report.html")
    assert result.status == 0, result.err
    page = Page(tmp_path / "report.html")
    assert page.tags.count("svg") == charts
    assert HOSTILE in page.text
    assert not {"img", "script", "link"} & set(page.tags)
    assert not {"src", "href", "onerror"} & page.attributes


def test_exports_hold_no_formulas(sim, village, tmp_path):
    files = village(("units.homes", 'units."=homes"'), ("homes.demand", "=homes.demand"))
    exports = tmp_path / "trace.csv", tmp_path / "year.csv"
    assert sim("study", *files, "--trace", exports[0], "--save-series", exports[1]).status == 0
    assert all(",'=homes." in export.read_text() for export in exports)


def test_an_output_never_replaces_an_input(sim, village, tmp_path):
    site, series = village()
    assert sim("study", site, series, "--save-series", series).refuses("also an input")
    assert sim("size", site, series, "--out", site).refuses("also an input")
    assert sim("study", site, series, "--report", tmp_path / "no/such.html").refuses("cannot be written")
