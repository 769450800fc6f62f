"""Site files and profiles as people save and mistype them, through `microgrid check`."""

import codecs
import copy
import io
import tomllib
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.cli import main
from controller.runtime.wiring import devices_of
from controller.site import load_site, parse_site
from controller.site.site import MAX_UNITS
from drivers.errors import InputError
from drivers.files import MAX_TOML_BYTES
from tests.rigs import site_data
from tests.support import ROOT

SITE = """\
[site]
name = "Tromsø café"
timezone = "Europe/Oslo"

[units.battery]
kind = "battery"
capacity_kwh = 100
charge_kw = 50
discharge_kw = 50
grid_forming = true

[[units.battery.links]]
url = "modbus-tcp://127.0.0.1:1502"
profile = "bms.toml"

[units.tank]
kind = "hydrogen_tank"
capacity_kg = 10

[units.cell]
kind = "fuel_cell"
tank = "tank"
rated_kw = 5
kg_per_kwh = 0.06
"""
PROFILE = """\
# Zellen bis 45 °C
protocol = "modbus"
[read]
power_kw = { address = 0, type = "int32", scale = 0.001 }
soc_pct = { address = 2, scale = 0.1 }
"""
METER = '[units.{0}]\nkind = "load"\n[[units.{0}.links]]\nurl = "{1}"\nprofile = "{2}"\n'
MQTTS = '[mqtt]\nurl = "mqtts://127.0.0.1"\n'
INFLUX = '[influxdb]\nurl = "http://127.0.0.1:1"\nbucket = "b"\n'


@pytest.fixture
def check(tmp_path, capsys, monkeypatch):
    """Gives the exit status and what was said."""
    monkeypatch.chdir(tmp_path)

    def check(site=SITE, profile=PROFILE, command=("check",)):
        for name, content in (("site.toml", site), ("bms.toml", profile)):
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        status = main([*command, "site.toml"])
        out, error = capsys.readouterr()
        assert (status, error) == (0, "") or (status, out, error.count("\n")) == (2, "", 1)
        return status, out or error.removeprefix("microgrid: ")

    return check


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.encode("cp1252"),
        lambda text: text.replace("\n", " \r").encode(),
        lambda text: text.encode().replace("é".encode(), b"\xe9"),
    ],
)
def test_however_it_is_saved_it_is_the_same_site(check, tmp_path, save):
    path = tmp_path / "site.toml"
    clean = check(), load_site(path), devices_of(load_site(path), path)
    assert clean[0][1].startswith("Tromsø café: valid")
    assert (check(save(SITE), save(PROFILE)), load_site(path), devices_of(load_site(path), path)) == clean


def test_a_terminal_without_a_letter_gets_an_escape(check, monkeypatch):
    monkeypatch.setattr("sys.stdout", terminal := io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    assert check()[0] == 0 and terminal.buffer.getvalue().startswith(rb"Troms\xf8 caf\xe9: valid")


SLIPS = [
    ("capacity_kwh", "capacity_kw", "units.battery.capacity_kw: unknown key; did you mean 'capacity_kwh'?"),
    ("[units.tank]", "[unit.tank]", "unit: unknown key; did you mean 'units'?"),
    ("rated_kw = 5\n", "", "units.cell.rated_kw: this key is required"),
    ('kind = "fuel_cell"\n', "", "units.cell: the key 'kind' is required"),
    ('"fuel_cell"', '"Fuel cell"', "units.cell: unknown kind 'Fuel cell'; did you mean 'fuel_cell'?"),
    ('tank = "tank"', 'tank = "tnak"', "units.cell.tank: 'tnak' is not a hydrogen_tank of this site; did"),
    ('tank = "tank"', 'tank = "battery"', "units.cell.tank: 'battery' is not a hydrogen_tank"),
    (
        '"bms.toml"',
        '"bms.toml"\nmin_soc_pct = 9',
        "links[1].min_soc_pct: this key belongs to the table around",
    ),
    ("[[units.battery.links]]", "[units.battery.links]", "units.battery.links: should be a list; a list of"),
    ("[units.tank]", "[[units.tank]]", "units.tank: should be a table, with single brackets"),
    ("= 100", '= "100 kWh"', "units.battery.capacity_kwh: should be a number, with no quotes or unit"),
    ("= 100", "= -100", "units.battery.capacity_kwh: should be greater than 0, not -100"),
    ("= 100", "= nan", "units.battery.capacity_kwh: should be a finite number"),
    ("= 100", "= 100\ncharge_efficiency = 95", "charge_efficiency: should be at most 1, not 95; for 95 %, w"),
    ("= 100", "= 100\nmin_soc_pct = 90\nmax_soc_pct = 20", "min_soc_pct (90) is above max_soc_pct (20)"),
    ("= 0.06", '= 0.06\nquiet_hours = ["22:00", "6am"]', "quiet_hours[2]: should be a time of day"),
    ("Europe/Oslo", "Oslo", "site.timezone: unknown time zone 'Oslo'; use a name such as 'Europe/Oslo'"),
    ("= 100", "= 100 kWh", "line 7, column 20: not valid TOML: expected newline or end of document after a"),
    ("= 100", "= 100 kWh", "give the number alone"),
    ("= 0.06", "= 0,06", "write decimals with a point"),
    ("= 100", "=", "give the key a value"),
    ("true", "True", "write true or false"),
    ('"battery"', "battery", "put text in quotes"),
    ('"battery"', "\u201cbattery\u201d", "use straight quotes"),
    ("charge_kw = 50\nd", "charge_kw: 50\nd", "write key = value"),
    ("bms.toml", "C:\\Users\\bms.toml", "write a path with /"),
    ("units.cell", "units.fuel cell", "quote a name with spaces or accents"),
    ("units.cell", "units.tank", "line 20, column 12: not valid TOML: this key or table is given twice"),
    ("bms.toml", "bsm.toml", "units.battery.links[1].profile: bsm.toml: cannot be read: No such file"),
    ("bms.toml", "sunspek", "unknown profile 'sunspek'; did you mean 'sunspec'?"),
    ("modbus-tcp", "modbus", "units.battery.links[1].url: unknown scheme 'modbus'"),
    ("rated_kw", '"rated\\nkw"', "units.cell.'rated\\nkw': unknown key"),
    (SITE, "# to do", "is empty"),
]


@pytest.mark.parametrize(("right", "wrong", "message"), SLIPS, ids=[slip[2][-30:] for slip in SLIPS])
def test_a_slip_gets_one_message_with_the_file_the_place_and_the_cause(check, right, wrong, message):
    status, said = check(SITE.replace(right, wrong))
    assert status == 2 and said.startswith("site.toml: ") and message in said


def test_a_fault_in_a_profile_names_the_file_that_can_mend_it(check):
    assert (
        "bms.toml: read.soc_pct.scal: unknown key" in check(profile=PROFILE.replace("e = 0.1", " = 0.1"))[1]
    )
    said = check(profile=PROFILE.rpartition("soc_pct")[0])[1]
    assert said == "site.toml: units.battery: none of its links reads soc_pct\n"


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("#" * MAX_TOML_BYTES, "is larger than the limit of 2 MB"),
        ("".join(f"[units.u{n}]\n" for n in range(MAX_UNITS)), "units: a site has 1 to 2000 units, not 2003"),
        ("x = " + "[" * 100_000, "nested deeper than the limit of 32"),
        ("x = " + "{y = " * 40 + "1" + "}" * 40, "nested deeper than the limit of 32"),
        ("x" + ".x" * 900_000 + " = 1", "line 25: is nested deeper than the limit of 32"),
        ("[x" + ' . "\\""' * 200_000 + "]", "line 25: is nested deeper than the limit of 32"),
        ("min_kw = " + "9" * 100_000, "too large"),
        ("min_kw = 0x" + "f" * 100_000, "'units.cell.min_kw': the number is too large"),
        ("x" * 1_000_000 + " = 1", "unknown key"),
    ],
    ids=range(9),
)
def test_limits(check, extra, message):
    status, said = check(SITE + extra)
    assert status == 2 and message in said and len(said) < 600


REFUSED_AT_START = [
    (
        METER.format("a", "modbus-rtu:///tmp/x?baud=9600", "eastron-sdm120")
        + METER.format("b", "modbus-rtu:///tmp/x?baud=19200", "eastron-sdm120"),
        "units.b.links[1].url: shares its port with a",
    ),
    (
        METER.format("a", "mqtts://127.0.0.1/a", "tasmota") + 'ca_file = "bms.toml"',
        "units.a.links[1].ca_file",
    ),
    (MQTTS + 'cert_file = "bms.toml"', "mqtt.cert_file"),
    ('[[planning.topics]]\nurl = "mqtts://127.0.0.1/p"\nca_file = "bms.toml"', "planning.topics[1].ca_file"),
    ('[web]\ntoken_env = "SHORT"', "web.token_env: the token should be at least"),
    (INFLUX + 'token_file = "bms.toml"', "influxdb.token_file"),
    (INFLUX + 'token_env = "ACCENTED"', "influxdb: the token holds a character that is not ASCII"),
    ('[notify.me]\nurl_env = "BLANK"', "notify.me.url_env"),
]


@pytest.mark.parametrize(("extra", "message"), REFUSED_AT_START, ids=range(len(REFUSED_AT_START)))
def test_check_refuses_what_run_would(check, monkeypatch, extra, message):
    for name, value in {"SHORT": "abc", "ACCENTED": "sésame", "BLANK": " "}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("signal.signal", lambda *_: None)  # `run` would keep this process's signals
    status, said = check(SITE + extra)
    assert status == 2 and said.startswith(f"site.toml: {message}")
    assert check(SITE + extra, command=("run", "--state-dir", "state")) == (status, said)


def test_secrets_that_are_only_on_the_gateway_are_notes(check):
    extra = (
        f'{INFLUX}token_env = "typed-here-by-mistake"\n[web]\ntoken_file = "/nowhere/token"\n'
        f'{MQTTS}cert_file = "bms.toml"\nkey_file = "no.key"\n[notify.me]\nurl_env = "UNSET_HERE"\n'
        f'{METER.format("a", "mqtt://127.0.0.1/a", "tasmota")}username = "u"\npassword_env = "UNSET_HERE"\n'
    )
    status, said = check(SITE + extra)
    assert status == 0 and "by-mistake" not in said
    assert [line.split()[1] for line in said.splitlines() if line.startswith("Note:")] == [
        "influxdb.token_env",
        "mqtt.key_file",
        "notify.me.url_env",
        "units.a.links[1].password_env",
        "web.token_file",
    ]


@pytest.mark.parametrize(
    ("site", "note"),
    [
        (SITE.replace("grid_forming = true", ""), "no unit forms the grid"),
        (SITE.replace("= 100", "= 100\nmin_soc_pct = 0.2"), "these keys are percentages"),
        (SITE[: SITE.index("[[")], "can be simulated but not run"),
        (SITE + '[planning]\nfiles = ["prices.csv"]', "prices.csv: cannot be read"),
        (
            SITE + "".join(METER.format(n, "mqtt://127.0.0.1/a", "tasmota") for n in "ab"),
            "a and b have the same",
        ),
    ],
    ids=range(5),
)
def test_what_is_valid_but_seldom_meant_is_a_note(check, site, note):
    assert "Note" not in check()[1]
    status, said = check(site)
    assert status == 0 and note in said.partition("Note: ")[2]


EVERY_TABLE = f"""{SITE}{INFLUX}{MQTTS}
[web]\nlisten = "127.0.0.1:1"\ntoken_file = "t"\n[notify.me]\nurl_env = "U"\n[history]\ncycle_days = 1
[planning]\nfiles = ["p"]\nstorm_reserve_pct = 9\nstorm_reserve_until = 2027-01-01T00:00:00
[[planning.topics]]\nurl = "mqtt://h/t"
"""
EXAMPLES = [EVERY_TABLE, *(path.read_text("utf-8") for path in sorted((ROOT / "config").glob("*.toml")))]
ODD = [0, -1, 1e308, 2**63, "", "\0", "a\nb", "http://[", "../..", "mqtt://h", "pv", "dc", "linear", "tank"]
VALUES = st.recursive(
    st.sampled_from(ODD) | st.booleans() | st.floats() | st.text(max_size=5) | st.dates() | st.times(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["kind", "url", ""]), inner),
    max_leaves=4,
)


def slots(node):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(value, dict | list):
            yield from slots(value)


@given(
    st.sampled_from([tomllib.loads(text) for text in EXAMPLES]), st.integers(0, 10**6), VALUES, st.booleans()
)
def test_any_value_in_any_place_raises_only_an_input_error(example, place, value, as_key):
    found = list(slots(data := copy.deepcopy(example)))
    node, key = found[place % len(found)]
    if as_key and isinstance(node, dict):
        node[str(value)] = node.pop(key)
    else:
        node[key] = value
    try:
        path = ROOT / "config" / "site.toml"
        devices_of(parse_site(data, path), path)
    except InputError as error:
        assert error.source and error.cause and len(str(error).splitlines()) == 1


@given(st.lists(st.tuples(st.integers(0, 600), st.integers(0, 9), st.binary(max_size=3)), max_size=3))
def test_a_damaged_file_raises_only_an_input_error(tmp_path_factory, edits):
    data, path = EVERY_TABLE.encode(), tmp_path_factory.getbasetemp() / "damaged.toml"
    for place, length, piece in edits:
        data = data[:place] + piece + data[place + length :]
    path.write_bytes(data)
    with suppress(InputError):
        assert load_site(path).units


@pytest.mark.parametrize("ending", ["/?u=admin&p=hunter2", "?token=hunter2", "/#hunter2"])
def test_a_secret_after_the_path_of_influxdbs_url_is_refused_and_not_quoted(ending):
    data = site_data("battery load") | {"influxdb": {"url": f"http://127.0.0.1:1{ending}", "database": "d"}}
    with pytest.raises(InputError, match="should end with its path") as refusal:
        parse_site(data)
    assert "hunter2" not in str(refusal.value)
