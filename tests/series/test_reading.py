"""A series as people save it reads like a clean one, or is refused with the reason."""

import codecs
import csv
import json
import re
import tracemalloc
import unicodedata
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.series import cells, format_time, parse_time
from drivers.errors import InputError
from simulators.cli import main

HEADER = "time,pv.available_kw,gård.demand_kw,grid.price_per_kwh\n"
CLEAN = f"""{HEADER}\
2027-03-13T11:00:00Z,-0.5,1453,0.125
2027-03-13T12:00:00Z,1200.25,980,-0.2
2027-03-13T13:00:00Z,0,1331,1.453
"""
RIGHT = {
    "pv.available_kw": [-0.5, 1200.25, 0],
    "gård.demand_kw": [1453, 980, 1331],
    "grid.price_per_kwh": [0.125, -0.2, 1.453],
}
OSLO = ZoneInfo("Europe/Oslo")
GERMAN = re.sub(r"(?<=\d)\.(?=\d)", ",", CLEAN.replace(",", ";"))


def each_line(change, text=CLEAN):
    return "".join(f"{change(line)}\n" for line in text.splitlines())


def local(template):
    def written(found):
        return datetime.fromisoformat(found[0]).astimezone(OSLO).strftime(template)

    return re.sub(r"\S{19}Z", written, CLEAN)


def at(*times):
    return HEADER + "".join(f"{time},1,2,3\n" for time in times)


SAVED = {
    "clean": CLEAN,
    "mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": f"„Groß“ \u2013 café\n{CLEAN}".encode("cp1252"),
    "one Windows byte in UTF-8": b"caf\xe9\n" + CLEAN.encode(),
    "accents apart": unicodedata.normalize("NFD", CLEAN),
    "old Mac": CLEAN.replace("\n", "\r").rstrip(),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": each_line(lambda line: '"' + line.replace(";", '","') + '"', GERMAN),
    "thousands points": GERMAN.replace("1453;", "1.453;").replace("1200", "1.200"),
    "thousands spaces": GERMAN.replace("1453;", "1\u00a0453;").replace("1200", "1 200"),
    "thousands commas": CLEAN.replace("1453", '"1,453"').replace("1200.25", '"1,200.25"'),
    "typeset minus": CLEAN.replace(",-", ",\u2212"),
    "title": f'sep=,\n"Farm, 2027\nTime,Europe/Oslo\nFile,pv.raw_export\n\n{CLEAN}',
    "code fence": f"```csv\n{CLEAN}```\n",
    "comments": f"# {CLEAN}#checked\n# twice\n",
    "capitals": CLEAN.upper(),
    "spaces": CLEAN.replace(",", " , "),
    "empty rows": each_line(lambda line: f"{line},,\n,,,\n  "),
    "reversed columns": each_line(lambda line: ",".join(reversed(line.split(",")))),
    "columns of text": each_line(lambda line: f'{line},note,note,"two\nlines"'),
    "dates in another column": each_line(
        lambda line: f"{'No.' if 'time' in line else '1.2.27'};{line}", GERMAN
    ),
    "local": local("%Y-%m-%d %H:%M"),
    "day first": local("%d/%m/%Y %H:%M"),
    "month first": local("%m/%d/%Y %I:%M:%S %p"),
    "dots": local("%d.%m.%Y %H.%M"),
    "day first with an offset": local("%d/%m/%Y %H:%M %z"),
    "UTC in words": CLEAN.replace("Z", " UTC"),
}


@pytest.mark.parametrize("how", SAVED)
def test_it_reads_like_the_clean_file(load, how):
    series = load(SAVED[how])
    assert [format_time(time_s) for time_s in series.times_s] == re.findall(r"\S{19}Z", CLEAN)
    assert {name: column.tolist() for name, column in series.columns.items()} == RIGHT


REFUSED = [
    (" \n", "is empty"),
    (HEADER, "needs at least two rows"),
    (b"PK\x03\x04\x14\0", "is a workbook or an archive"),
    (b"\x89PNG\r\n\0\0", "is not a text file"),
    (f"{CLEAN}# Нагрузка".replace("å", "a").encode("cp1251"), "line 5: is neither UTF-8 nor Windows-1252"),
    (CLEAN.partition("\n")[2], "has no header with a 'time' column"),
    (CLEAN.replace("time", "Timestamp"), "line 1: the column 'time' is missing; is 'Timestamp' meant"),
    (CLEAN.replace("pv.", "PV "), "line 1: the column 'pv.available_kw' is missing; is 'PV available_kw'"),
    (each_line(lambda line: line.rpartition(",")[0]), "line 1: the column 'grid.price_per_kwh' is missing"),
    (CLEAN.replace("kwh", "kwh,pv.available_kw"), "line 1: the column 'pv.available_kw' comes twice"),
    (CLEAN.replace("kwh", "kwh,Grid.Export_Price_kWh"), "did you mean 'grid.export_price_per_kwh'?"),
    (CLEAN.replace("kwh", "kwh,forcast.wind_speed_m_s"), "did you mean 'forecast.wind_speed_m_s'?"),
    (CLEAN.replace("980", ""), "line 3, column gård.demand_kw: has no value"),
    (CLEAN.replace("980", "NaN"), "line 3, column gård.demand_kw: has no value"),
    (CLEAN[: CLEAN.rindex(",")], "line 4, column grid.price_per_kwh: has no value"),
    (CLEAN.replace("980", "980 kW"), "line 3, column gård.demand_kw: '980 kW' is not a number"),
    (CLEAN.replace("980", "9_80"), "'9_80' is not a number"),
    (CLEAN.replace("980", "inf"), "'inf' is not a number"),
    (CLEAN.replace("980", "1e999"), "1e999 is too large"),
    (CLEAN.replace("980", "-980"), "line 3, column gård.demand_kw: a demand cannot be negative"),
    (CLEAN.replace("-0.5", "-9999"), "line 2, column pv.available_kw: -9999 is too much for a standby draw"),
    (CLEAN.replace("980", '"98,5"'), "'98,5' does not use '.' for decimals"),
    (CLEAN.replace("1200.25", "1200,25"), "line 3: has 5 values for 4 columns; with decimal commas"),
    (at("2027-01-01", "2027-01-02").replace(",2,", ',"1,453",'), "could hold a decimal or a thousands mark"),
    (CLEAN.replace("-0.2", '-0.2,"approx'), "line 3: is not valid CSV: a quote is never closed"),
    (CLEAN.replace("kwh\n", "kwh\n,W,W,EUR\n"), "line 2, column time: '' is no time"),
    (f"{CLEAN}Total,1,2,3", "line 5, column time: 'Total' is no time"),
    (CLEAN.replace("2027-03-13T13:00:00Z", "#REF!"), "line 4, column time: '#REF!' is no time"),
    (
        at("03/04/2026 00:00", "03/04/2026 01:00"),
        "line 2, column time: '03/04/2026 00:00' could have the day",
    ),
    (at("13/04/26 00:00", "13/04/26 01:00"), "needs a year of four digits"),
    (at("46473.5", "46473.75"), "'46473.5' is a number, not a time; write times as"),
    (at("2027-02-28", "2027-02-29"), "line 3, column time: '2027-02-29' is not a time"),
    (at("2027-03-28 01:00", "2027-03-28 02:00"), "line 3, column time: 2027-03-28 02:00 does not exist"),
    (
        at("2027-10-31 01:00", "2027-10-31 02:00", "2027-10-31 02:00"),
        "line 3, column time: 2027-10-31 02:00 comes twice in Europe/Oslo, as the clocks go back; add the UTC"
        " offset: 2027-10-31T02:00:00+02:00 for the first, and 2027-10-31T02:00:00+01:00 for the second",
    ),
    (at("2027-01-01T00Z", "2027-01-01T00Z"), "line 3: 2027-01-01T00:00:00Z is repeated"),
    (at("2027-01-01T01Z", "2027-01-01T00Z"), "line 3: 2027-01-01T00:00:00Z is earlier than the row above"),
    (
        at("2027-01-01T00Z", "2027-01-01T01Z", "2027-01-01T03Z"),
        "line 4: there is a gap between 2027-01-01T01:00:00Z and 2027-01-01T03:00:00Z; add a row for",
    ),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message[-40:] for _, message in REFUSED])
def test_a_refusal_names_the_place_and_the_cause(refusal, content, message):
    assert message in refusal(content)


@pytest.mark.parametrize(("day", "steps"), [((2027, 3, 28), 92), ((2027, 10, 31), 100)])
def test_local_times_cross_both_clock_changes_with_offsets_on_the_repeated_hour_alone(load, day, steps):
    midnight = datetime(*day, tzinfo=OSLO).astimezone(UTC)
    moments = [(midnight + timedelta(minutes=15 * step)).astimezone(OSLO) for step in range(steps + 1)]
    assert f"{moments[-1]:%H:%M}" == "00:00"
    series = load(at(*(f"{each:%d.%m.%Y %H:%M}{f'{each:%z}' if each.hour == 2 else ''}" for each in moments)))
    assert series.times_s.tolist() == [each.timestamp() for each in moments]


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("2027-03-04 12.30", "2027-03-04T11:30:00Z"),
        ("2027-03-04 12:30 am", "2027-03-03T23:30:00Z"),
        ("03/03/2027", "2027-03-02T23:00:00Z"),
        ("20270304T1230+0530", "2027-03-04T07:00:00Z"),
        ("2027-03-04 12:30:00.000 +01:00", "2027-03-04T11:30:00Z"),
    ],
)
def test_times(text, right):
    assert format_time(parse_time(text, OSLO)) == right


def test_a_unit_takes_no_other_units_column(load, refusal):
    units = {name: {"kind": "pv", "rated_kw": 5} for name in ("pv", "PV", "forecast")}
    text = "time,pv.available_kw,PV.available_kw,forecast.available_kw\n2027-01-01,1,2,3\n2027-01-02,1,2,3\n"
    assert next(load(text, units).rows()) == {f"{name}.available_kw": kw for kw, name in enumerate(units, 1)}
    assert "'PV.available_kw' is missing" in refusal(text.replace("PV", "roof"), units)
    assert "forecast.available_kw: has no value" in refusal(text.replace(",3", ","), units)


def test_limits(refusal, tmp_path):
    assert "limit of 10,000 columns" in refusal(CLEAN.replace("kwh", "kwh" + ",x" * cells.MAX_COLUMNS))
    assert "50,000,000 cells" in refusal(CLEAN.replace("kwh", "kwh" + ",x" * 5000) + "1\n" * 10_000)
    assert "a cell is too long" in refusal(CLEAN.replace("980", "9" * 200_000))
    assert "is not a number" in refusal(CLEAN.replace("980", "9" * 100_000 + "x"))
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(cells.MAX_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 200 MB"):
        cells.read_cells(tmp_path / "huge.csv")


def test_a_long_file_is_read_right_in_a_few_times_its_size(load, refusal):
    count = 12_000
    text = HEADER + "".join(f"{format_time(60 * n)},{n / 16},{n},0.{n}\n" for n in range(count))
    content = text.encode()
    tracemalloc.start()
    try:
        series = load(content)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 * len(content) + 3e6  # the block that is in hand
    assert [row["gård.demand_kw"] for row in series.rows(7)] == list(range(7, count))
    assert refusal(text.replace(",11000,", ",?,")).startswith("line 11002, column gård.demand_kw")


@given(
    st.lists(st.integers(0, 10**10), min_size=2, max_size=6),
    st.sampled_from([".", ".,", ".'", ",", ",.", ", "]),
    st.sampled_from(",;\t"),
    st.integers(0, 3),
)
def test_a_number_is_read_as_itself_or_refused_as_ambiguous(load, amounts, marks, delimiter, decimals):
    amounts = [1234567, *amounts]  # shows the marks, unless it is whole and has none
    texts = [f"{amount / 10**decimals:_.{decimals}f}" for amount in amounts]
    texts = [text.translate({ord("."): marks[0], ord("_"): marks[1:]}) for text in texts]
    rows = [f'{format_time(n)}{delimiter}"{text}"' for n, text in enumerate(texts)]
    try:
        series = load("\n".join([f"time{delimiter}a.demand_kw", *rows]), {"a": {"kind": "load"}})
    except InputError as error:
        assert "decimal or a thousands mark" in error.cause and len(marks) == 2 and not decimals
    else:
        assert series.columns["a.demand_kw"].tolist() == [amount / 10**decimals for amount in amounts]


PIECES = st.sampled_from([*',;\t"\n\r#.-:/ TZ09e\0\ufeff\u0663', "time", "1e400", "9999", "+24:00", "0001"])


@given(
    st.sampled_from([text for text in SAVED.values() if isinstance(text, str)]),
    st.lists(st.tuples(st.integers(0, 250), st.integers(0, 5), PIECES | st.text(max_size=4)), max_size=4),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_a_damaged_series_gives_sound_numbers_or_an_input_error(load, text, edits, encoding):
    for place, length, piece in edits:
        text = text[:place] + piece + text[place + length :]
    try:
        series = load(text.encode(encoding, "replace"))
    except InputError as error:
        assert len(str(error).splitlines()) == 1
    else:
        assert series.step_s > 0 and all(np.isfinite(column).all() for column in series.columns.values())


@given(st.binary(max_size=60), st.sampled_from([b"", codecs.BOM_UTF16_LE, HEADER.encode()]))
def test_any_bytes_raise_only_an_input_error(load, data, start):
    with suppress(InputError):
        assert len(load(start + data).times_s) >= 2


@given(st.text("0123456789-/.:,TZW+ apm", max_size=28) | st.datetimes().map(str))
def test_any_time_raises_only_a_value_error(text):
    with suppress(ValueError):
        assert "1899" <= format_time(parse_time(text, OSLO)) < "2202"


def test_backtest_gives_its_totals_and_trace_or_one_message(tmp_path, capsys):
    site, series, trace = (tmp_path / name for name in ("site.toml", "series.csv", "trace.csv"))
    units = 'pv = {kind = "pv", rated_kw = 2000}\n"gård" = {kind = "load"}\ngrid = {kind = "grid"}'
    site.write_text(f'[site]\nname = "x"\n[units]\n{units}', "utf-16")
    series.write_text(GERMAN, "cp1252")
    assert main(["backtest", str(site), str(series), "--json", "--trace", str(trace)]) == 0
    totals = json.loads(capsys.readouterr().out)
    assert totals["served_kwh"] == pytest.approx(1453 + 980 + 1331)
    first = next(csv.DictReader(trace.read_text("utf-8").splitlines()))
    assert (first["time"], float(first["grid.power_kw"])) == ("2027-03-13T11:00:00Z", 1453.5)

    series.write_text(CLEAN.replace("980", "?"), "utf-8")
    assert main(["backtest", str(site), str(series), "--json"]) == 2
    out, error = capsys.readouterr()
    assert not out and error.startswith(f"microgrid-sim: {series}: line 3,") and error.count("\n") == 1
