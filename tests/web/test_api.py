import json
import subprocess

import pytest
from prometheus_client.parser import text_string_to_metric_families

from controller import reasons
from controller.cli import main
from controller.dispatch import Alert
from controller.history import UnitRecord
from controller.web import changes, feed, metrics
from drivers.points import READS, WRITES
from tests.hil.harness import ask
from tests.support import program, wait_for
from tests.web.station import GENSET, LOAD, SITE, SOLAR, TOKEN, UNITS, Station, write_site


def samples(station):
    families = text_string_to_metric_families(station.get("/metrics").text)
    return {(s.name, s.labels.get("unit")): s for family in families for s in family.samples}


def test_before_the_first_cycle_the_status_has_its_shape_and_knows_nothing(tmp_path, untouched, monkeypatch):
    monkeypatch.setattr(changes, "_LONGEST_WAIT_S", 0.1)
    with Station(write_site(tmp_path), cycling=False) as station:
        answer = station.get("/api/status")
        assert answer.status == 200
        assert answer.json.keys() == untouched.status().keys()
        assert (answer.json["mode"], answer.json["stale"], answer.json["alarms"]) == ("starting", True, [])
        assert answer.json["units"]["battery"]["readings"] == {"power_kw": None, "soc_pct": None}
        assert station.get("/healthz").status == 503
        assert {key: each.value for key, each in samples(station).items()} == {("microgrid_up", None): 0}
        assert station.change(action="start", unit=GENSET).status == 202


def test_the_status_tells_the_site(untouched):
    wait_for(lambda: untouched.status()["units"]["battery"]["readings"]["power_kw"] < -9, "the surplus")
    status = untouched.status()
    assert (status["site"], status["mode"], status["former"]) == (SITE, "islanded", "battery")
    assert list(status["units"]) == list(UNITS)
    assert status["totals"]["power_kw"]["load"] == pytest.approx(20, abs=1)
    assert status["totals"]["level_pct"] == {"battery": pytest.approx(50, abs=1)}
    assert untouched.get("/healthz").status == 200


def test_metrics_parse_and_keep_odd_names_as_labels(untouched):
    found = samples(untouched)
    assert found["microgrid_power_kw", LOAD].value == pytest.approx(20, abs=1)
    assert found["microgrid_running", GENSET].labels == {"site": SITE, "unit": GENSET, "kind": "genset"}
    assert found["microgrid_up", None].value == 1


def test_promtool_passes_every_metric_but_for_three_released_names(station, monkeypatch):
    every_point = UnitRecord(dict.fromkeys([*READS, *WRITES, "x_own"], 1.0), {}, "free")
    monkeypatch.setattr(metrics, "unit_records", lambda _: {GENSET: every_point})
    station.service.watchers.append(lambda: [Alert(GENSET, "fault", "burnt")])
    wait_for(
        lambda: {("microgrid_extra", GENSET), ("microgrid_alarm", GENSET)} <= samples(station).keys(), "all"
    )
    command, text = [program("promtool"), "check", "metrics"], station.get("/metrics").text
    remarks = subprocess.run(command, input=text, capture_output=True, text=True).stderr.splitlines()
    assert set(remarks) == {
        f"microgrid_{name} metric names should not contain abbreviated units"
        for name in ("controller_cycle_ms", "run_time_h", "wind_speed_m_s")
    }


def test_an_unknown_reading_is_no_metric_and_no_zero(station):
    station.plant.servers.silence(GENSET)
    wait_for(lambda: station.status()["units"][GENSET]["readings"]["power_kw"] is None, "a stale reading")
    assert ("microgrid_power_kw", GENSET) not in samples(station)
    assert station.status()["totals"]["power_kw"]["genset"] is None


def test_each_cycle_is_encoded_once_however_many_ask(untouched, monkeypatch):
    encoded, describe = [], feed.describe
    monkeypatch.setattr(feed, "describe", lambda *latest: encoded.append(latest[0]) or describe(*latest))
    for _ in range(100):
        untouched.status()
    # A request may come between a cycle's end and the news of it.
    assert len(encoded) <= 2 * len({id(outcome) for outcome in encoded})


def test_an_override_shows_at_once_is_bound_by_the_guard_and_is_recorded(station):
    answer = station.change(action="hold", unit=GENSET, value=500, duration_s=600, author="Ama")
    assert answer.status == 201
    assert [(o["id"], o["author"]) for o in station.status()["overrides"]] == [(answer.json["id"], "Ama")]
    wait_for(lambda: station.status()["units"][GENSET]["setpoints"]["power_setpoint_kw"] == 40, "the rating")

    path = f"/api/overrides/{answer.json['id']}"
    assert station.change(path, "DELETE").status == 200
    assert station.status()["overrides"] == []
    assert station.change(path, "DELETE").status == 404
    wait_for(lambda: len(station.events("override")) == 2, "the record")
    assert [event["text"] for event in station.events("override")] == [
        f"override cancelled by 127.0.0.1: hold {GENSET} at 500 kW",
        f"override set by Ama: hold {GENSET} at 500 kW, for 10 min",
    ]


def test_an_override_and_the_charts_outlast_a_restart(tmp_path):
    path = write_site(tmp_path)
    with Station(path) as station:
        order = station.change(action="reserve", value=40).json
    with Station(path) as station:
        assert [kept["id"] for kept in station.status()["overrides"]] == [order["id"]]
        first_s = station.get("/api/trend?span_s=600").json["past"]["time_s"][0]
        wait_for(lambda: station.get("/api/trend").json["past"]["time_s"][0] % 60 == 0, "a recorded minute")
        assert station.get("/api/trend").json["past"]["time_s"][0] <= first_s


def test_an_alarm_is_acknowledged_once_and_has_a_history(station):
    standing = [Alert(GENSET, "fault", "reports a fault")]
    station.service.watchers.append(lambda: list(standing))
    wait_for(lambda: station.status()["units"][GENSET]["health"] == "critical", "the alarm")
    for author in ("Ama", "Kofi"):
        assert (
            station.change("/api/alarms/acknowledge", unit=GENSET, code="fault", author=author).status == 200
        )
        assert station.status()["alarms"][0]["acknowledged_by"] == "Ama"
    assert station.change("/api/alarms/acknowledge", code="fault").status == 404
    standing.clear()

    def history():
        return [event["change"] for event in station.events("alarm") if event["code"] == "fault"]

    wait_for(lambda: history() == ["cleared", "acknowledged", "raised"], history)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("start it", "should be a JSON object"),
        ("[" * 4000, "should be a JSON object"),
        (b"\xff\xfe\xfd", "should be a JSON object"),
        ({}, "action: this key is required"),
        ({"action": "strat", "unit": GENSET}, "did you mean 'start'?"),
        ({"action": "start", "unit": "batery"}, "did you mean 'battery'?"),
        ({"action": "start", "unit": SOLAR}, "applies only to"),
        ({"action": "start", "unit": GENSET, "duration": 5}, "did you mean 'duration_s'?"),
        ({"action": "start", "unit": GENSET, "duration_s": 0}, "duration_s"),
        ({"action": "start", "unit": GENSET, "duration_s": 1e9}, "at most 30 days"),
        ({"action": "hold", "unit": GENSET}, "needs a power"),
        ({"action": "hold", "unit": GENSET, "value": True}, "value"),
        ({"action": "hold", "unit": GENSET, "value": float("nan")}, "value"),
        ({"action": "hold", "unit": GENSET, "value": 10**400}, "value"),
        ({"action": "start", "unit": GENSET, "author": "two\nlines"}, "author"),
        ({"action": "start", "unit": GENSET, "author": "\ud800"}, "author"),
        ({"action": "start", "unit": GENSET, "author": f"me {TOKEN}"}, "Authorization header"),
    ],
    ids=lambda value: ascii(value)[:40],
)
def test_a_bad_override_is_refused_with_its_cause(untouched, body, cause):
    answer = ask(untouched.port, "POST", "/api/overrides", body, TOKEN)
    assert answer.status == 400
    assert cause in answer.json["error"]
    assert untouched.status()["overrides"] == []


@pytest.mark.parametrize("query", ["trend?span_s=5", "events?days=0", "events?kind=x", "explain?at=soon"])
def test_a_bad_query_is_refused(untouched, query):
    answer = untouched.get(f"/api/{query}")
    assert (answer.status, answer.json["error"].partition(":")[0]) == (400, query.split("?")[1].split("=")[0])


def test_the_commands_step_in_and_show_it(station, capsys, monkeypatch):
    monkeypatch.delenv("MICROGRID_TOKEN", raising=False)
    assert (
        main(["override", str(station.path), "out-of-service", GENSET, "--for", "30m", "--author", "Ama"])
        == 0
    )
    assert reasons.OUT_OF_SERVICE.sentence in capsys.readouterr().out
    assert main(["status", station.url]) == 0
    shown = capsys.readouterr().out
    assert f"take {GENSET} out of service until" in shown
    assert "JST, by Ama" in shown

    assert main(["override", station.url, "reserve", "60"]) == 2
    assert "MICROGRID_TOKEN" in capsys.readouterr().err
    monkeypatch.setenv("MICROGRID_TOKEN", TOKEN)
    assert main(["override", station.url, "cancel", station.status()["overrides"][0]["id"]]) == 0
    assert main(["override", station.url, "reserve", "60"]) == 0
    assert main(["override", station.url, "hold", "battery", "-20"]) == 0
    assert main(["override", station.url, "hold", GENSET, "-20"]) == 2
    assert "cannot be negative" in capsys.readouterr().err
    assert main(["status", str(station.path), "--json"]) == 0
    orders = json.loads(capsys.readouterr().out)["overrides"]
    assert [(o["action"], o["unit"], o["value"]) for o in orders] == [
        ("reserve", "", 60),
        ("hold", "battery", -20),
    ]


def test_an_override_that_no_link_could_carry_out_is_refused_and_not_offered(tmp_path, capsys):
    path = write_site(tmp_path)
    path.write_text(path.read_text() + 'ignore = ["connect"]\n')  # on the load's link
    with Station(path) as station:
        assert main(["override", str(path), "stop", LOAD]) == 2
        assert "cannot obey: none of its links writes connect" in capsys.readouterr().err
        status = station.status()
    assert status["overrides"] == status["units"][LOAD]["actions"] == []
    assert "stop" in status["units"][GENSET]["actions"]


def test_status_says_when_no_controller_answers(tmp_path, capsys):
    assert main(["status", str(write_site(tmp_path))]) == 1
    assert "no controller answers" in capsys.readouterr().err


def test_a_mistake_in_another_table_does_not_lock_the_operator_out(station, tmp_path, capsys):
    broken = tmp_path / "broken.toml"
    broken.write_text(station.path.read_text().replace("rated_kw", "ratd_kw"))
    assert main(["check", str(broken)]) == 2
    assert main(["status", str(broken)]) == 0

    broken.write_text(station.path.read_text().replace("[web]", "[wbe]"))
    assert main(["status", str(broken)]) == 2
    assert "wbe" in capsys.readouterr().err


def test_an_address_without_its_scheme_gets_a_hint(station, capsys):
    assert main(["status", station.url.removeprefix("http://")]) == 2
    assert f"write {station.url.rstrip('/')}" in capsys.readouterr().err
