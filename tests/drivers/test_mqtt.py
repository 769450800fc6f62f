"""MQTT devices, on a real broker."""

import json
import subprocess
import time
from datetime import UTC, datetime

import pytest

from drivers.errors import InputError
from drivers.fleet import Fleet
from drivers.mqtt.connection import Connection
from drivers.reading import Quality
from tests.drivers.rig import Peer, codes, device, fleet_of, in_loop, until, values
from tests.mosquitto import Mosquitto
from tests.support import program

PROFILE = """protocol = "mqtt"
availability = { topic = "{prefix}/state" }
keepalive = [
    { topic = "{prefix}/ask", every_s = 0.1 },
    { topic = "{prefix}/set/status", every_s = 0.1, command = true },
]
[read]
power_kw = { topic = "{prefix}/data", path = "kw", time_path = "at" }
soc_pct = { topic = "{prefix}/soc" }
[write]
power_setpoint_kw = { topic = "{prefix}/set/power", scale = 0.001, refresh_s = 3600 }
run = { topic = "{prefix}/set/run", template = '{"state": "{value}"}', values = { ON = 1, OFF = 0 } }
"""


async def hears(fleet, peer, soc_pct, setpoints=None):
    """Once this is heard, so is all that was sent before it."""
    await until(
        fleet, lambda: peer.send("cell/soc", soc_pct) or values(fleet)["soc_pct"] == soc_pct, setpoints
    )


@pytest.mark.parametrize(
    ("stamp", "kw"),
    [
        (lambda: None, None),
        (lambda: time.time() - 3600, None),
        (lambda: time.time() + 3600, None),
        (lambda: time.time() - 5, 40),
        (lambda: time.time() * 1000, 40),
        (lambda: datetime.now(UTC).isoformat(), 40),
    ],
)
@in_loop
async def test_a_retained_reading_is_fresh_only_by_its_own_time(tmp_path, broker, stamp, kw):
    with Peer(broker.port) as peer:
        peer.send("cell/data", json.dumps({"kw": 40, "at": stamp()}), retain=True)
        async with fleet_of(device(tmp_path, f"{broker.url}/cell", PROFILE, max_age_s=120)) as fleet:
            await hears(fleet, peer, 50)
            assert values(fleet)["power_kw"] == kw


@in_loop
async def test_bad_payloads_are_counted_and_dropped(tmp_path, broker):
    bad = [b"", b'{"kw":', b"\xff\xfe", b"[]", b'{"kw": NaN}', b'{"kw": "high"}', b"[" * 5000, b" " * 70_000]
    with Peer(broker.port) as peer:
        async with fleet_of(device(tmp_path, f"{broker.url}/cell", PROFILE, max_age_s=120)) as fleet:
            await hears(fleet, peer, 50)
            for payload in (b'{"kw": 1}', *bad, b'{"other": 2}'):
                peer.send("cell/data", payload)
            await hears(fleet, peer, 51)
            assert values(fleet)["power_kw"] is None
            assert fleet.problems()[0].message.endswith("limit of 65536 bytes (8 so far)")
            peer.send("cell/data", '{"kw": "7.5"}')
            await until(fleet, lambda: values(fleet)["power_kw"] == 7.5)


@in_loop
async def test_a_flood_keeps_its_newest_message_and_spares_other_topics(tmp_path, broker):
    with Peer(broker.port) as peer:
        async with fleet_of(device(tmp_path, f"{broker.url}/cell", PROFILE, max_age_s=120)) as fleet:
            await hears(fleet, peer, 50)
            peer.send("cell/soc", 51)
            for count in range(201):
                peer.send("cell/data", json.dumps({"kw": count / 10}))
            await until(fleet, lambda: values(fleet) == {"power_kw": 20, "soc_pct": 51})
            assert "limit of 50 messages a cycle" in fleet.problems()[0].message


@in_loop
async def test_a_broker_that_is_absent_or_restarts_loses_nothing_for_long(tmp_path):
    broker, wanted = Mosquitto(), {"unit": {"power_setpoint_kw": 1.5, "run": 0}}
    async with fleet_of(device(tmp_path, f"{broker.url}/cell", PROFILE, max_age_s=0.5)) as fleet:
        for soc_pct in (50, 51):
            await until(fleet, lambda: codes(fleet) == {("unit", "offline")}, wanted)
            with broker, Peer(broker.port) as peer:
                await hears(fleet, peer, soc_pct, wanted)
                await until(fleet, lambda: peer.heard("cell/set/run"), wanted)
                assert set(peer.heard("cell/set/power")) == {"1500"}
                assert set(peer.heard("cell/set/run")) == {'{"state": "OFF"}'}


@in_loop
async def test_commands_are_flushed_and_never_retained(tmp_path, broker):
    with Peer(broker.port) as peer:
        async with fleet_of(device(tmp_path, f"{broker.url}/cell", PROFILE)) as fleet:
            await hears(fleet, peer, 50)
            fleet.write({"unit": {"power_setpoint_kw": -0.0}})
            assert await fleet.flush(30)
        await until(fleet, lambda: peer.heard("cell/set/power") == ["0"])
    with Peer(broker.port) as late:
        late.catch_up()
        assert [topic for topic, _ in late.seen] == ["mark"]


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
@in_loop
async def test_a_network_thread_that_dies_is_restarted_and_shown(tmp_path, broker, monkeypatch):
    faults, handle = [RuntimeError("a bug")], Connection._on_message

    def fragile(*arguments):
        if faults:
            raise faults.pop()
        handle(*arguments)

    monkeypatch.setattr(Connection, "_on_message", fragile)
    with Peer(broker.port) as peer:
        async with fleet_of(device(tmp_path, f"{broker.url}/cell", PROFILE)) as fleet:
            await hears(fleet, peer, 50)
            assert ("unit", "driver_restarted") in codes(fleet)


@in_loop
async def test_a_last_will_makes_readings_stale_at_once(tmp_path, broker):
    with Peer(broker.port) as peer:
        async with fleet_of(device(tmp_path, f"{broker.url}/cell", PROFILE, max_age_s=3600)) as fleet:
            await hears(fleet, peer, 50)
            peer.send("cell/state", "offline")
            await until(fleet, lambda: codes(fleet) == {("unit", "offline")})
            assert fleet.readings()["unit"]["soc_pct"].quality is Quality.STALE
            await hears(fleet, peer, 51)
            assert not codes(fleet)


@in_loop
async def test_read_only_sends_no_command(tmp_path, broker):
    one = device(tmp_path, f"{broker.url}/cell", PROFILE, status_topic="controller")
    with Peer(broker.port) as peer:
        async with fleet_of(one, read_only=True) as fleet:
            await until(fleet, lambda: len(peer.heard("cell/ask")) > 2, {"unit": {"run": 1}})
        peer.catch_up()
        assert {topic for topic, _ in peer.seen} == {"cell/ask", "mark"}


@in_loop
async def test_the_controller_s_own_status_has_a_last_will(tmp_path, broker):
    with Peer(broker.port) as peer:
        async with fleet_of(
            device(tmp_path, f"{broker.url}/cell", PROFILE, status_topic="controller")
        ) as fleet:
            await until(fleet, lambda: peer.heard("controller") == ["online"])
            (bridge,) = fleet._bridges
            bridge.connection._client.socket().shutdown(2)
            await until(fleet, lambda: peer.heard("controller") == ["online", "offline", "online"])
        await until(fleet, lambda: peer.heard("controller")[3:] == ["offline"])


@in_loop
async def test_a_device_that_sends_only_changes_stays_fresh_while_it_is_heard(tmp_path, broker, clock):
    one = device(tmp_path, f"{broker.url}/N/abc", "victron-gx", kind="pv", max_age_s=1)

    def beat():
        peer.send("N/abc/heartbeat", '{"value": 1}')
        return fleet.readings()["unit"]["power_kw"]

    with Peer(broker.port) as peer:
        async with fleet_of(one) as fleet:
            await until(fleet, lambda: "" in peer.heard("R/abc/keepalive"))
            peer.send("N/abc/pvinverter/20/Ac/Power", '{"value": 936}')
            for _ in range(5):
                await until(fleet, lambda: beat().age_s == 0)
                clock.now += 0.5
                assert values(fleet)["power_kw"] == pytest.approx(0.936)
            peer.send("N/abc/pvinverter/20/Ac/Power", b"")
            await until(fleet, lambda: values(fleet)["power_kw"] is None)
            assert fleet.readings()["unit"]["power_kw"].quality is Quality.MISSING
            clock.now += 2
            await until(fleet, lambda: codes(fleet) == {("unit", "offline")})
            peer.catch_up()
            peer.seen.clear()
            await until(fleet, lambda: beat().value or "" in peer.heard("R/abc/keepalive"))


@in_loop
async def test_two_devices_on_one_wildcard_are_not_mixed(tmp_path, broker):
    with Peer(broker.port) as peer:
        async with fleet_of(device(tmp_path, f"{broker.url}/abc", "victron-gx", kind="pv")) as fleet:
            await until(fleet, lambda: peer.heard("R/abc/keepalive"))
            for instance in (20, 21):
                peer.send(f"N/abc/pvinverter/{instance}/Ac/Power", '{"value": 936}')
            await until(fleet, lambda: ("unit", "ambiguous") in codes(fleet))
            assert values(fleet) == {"power_kw": None}


@in_loop
async def test_a_relay_that_stays_on_is_not_obeying(tmp_path, broker, monkeypatch):
    monkeypatch.setattr("drivers.commands.SETTLE_S", 0.05)
    with Peer(broker.port) as peer:
        async with fleet_of(device(tmp_path, f"{broker.url}/pump", "tasmota", kind="load")) as fleet:
            stuck = lambda: peer.send("stat/pump/POWER", "ON") or fleet.problems()  # noqa: E731
            await until(fleet, stuck, {"unit": {"connect": 0}})
            assert "connect was set to 0 and reads back as 1" in fleet.problems()[0].message
        assert peer.heard("cmnd/pump/POWER").count("OFF") >= 2


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    """A broker that wants TLS, a client certificate and a password, and the folder of its files."""
    folder = tmp_path_factory.mktemp("tls")
    for name in ("good", "other"):
        command = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=test"
        command += f" -addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.pem"
        subprocess.run([program("openssl"), *command.split()], cwd=folder, check=True, capture_output=True)
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", folder / "users", "ada", "s3cret"], check=True)
    (folder / "password").write_bytes(b"\xef\xbb\xbfs3cret\r\n")
    files = {"cafile": "good.pem", "certfile": "good.pem", "keyfile": "good.key", "password_file": "users"}
    settings = "".join(f"{key} {folder / name}\n" for key, name in files.items()) + "require_certificate true"
    with Mosquitto(settings=settings) as broker:
        yield broker, folder


def secure_device(secure, **keys):
    broker, folder = secure
    usual = {"ca_file": "good.pem", "cert_file": "good.pem", "key_file": "good.key", "username": "ada"}
    return device(folder, f"mqtts://127.0.0.1:{broker.port}/cell", PROFILE, max_age_s=0.5, **usual | keys)


@in_loop
async def test_tls_with_a_certificate_and_a_password(secure):
    broker, folder = secure

    def prepare(client):
        client.tls_set(folder / "good.pem", folder / "good.pem", folder / "good.key")
        client.username_pw_set("ada", "s3cret")

    with Peer(broker.port, prepare) as peer:
        async with fleet_of(secure_device(secure, password_file="password")) as fleet:
            await hears(fleet, peer, 50, {"unit": {"run": 1}})
            await until(fleet, lambda: '{"state": "ON"}' in peer.heard("cell/set/run"))


@pytest.mark.parametrize(
    ("keys", "cause"), [({}, "not authorized"), ({"ca_file": "other.pem"}, "verify failed")]
)
@in_loop
async def test_a_refused_login_or_certificate_is_named(secure, monkeypatch, caplog, keys, cause):
    monkeypatch.setenv("BROKER_PASSWORD", "wr0ng")
    async with fleet_of(secure_device(secure, password_env="BROKER_PASSWORD", **keys)) as fleet:
        await until(fleet, lambda: any(cause in problem.message for problem in fleet.problems()))
    assert "wr0ng" not in caplog.text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"password_env": "NOT_SET_ANYWHERE"}, "password_env: the environment variable"),
        ({"password_file": "absent"}, "absent: cannot be read"),
        ({"ca_file": "password"}, "ca_file: .* should be PEM"),
        ({"key_file": "absent"}, "cert_file: .* cannot be loaded"),
    ],
)
def test_missing_credentials_are_bad_input(secure, keys, message):
    with pytest.raises(InputError, match=message):
        Fleet([secure_device(secure, **keys)], interval_s=1)
