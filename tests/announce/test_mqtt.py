import json
import re
import signal

import jinja2
import pytest

from controller.announce.home_assistant import Discovery
from controller.announce.topics import Topics
from controller.cli import main
from controller.runtime.report.status import describe
from controller.site import parse_site
from drivers.errors import InputError
from tests.deploy.gateway import Listener, retained
from tests.mosquitto import Mosquitto
from tests.rigs import UNITS, Bench, site_data
from tests.support import wait_for

ODD = "<script>a b,c=d/+#%{{1}}"
LEVEL = "<script>a b,c=d%2F%2B%23%25{{1}}"
CONFIG_TOPIC = r"homeassistant/(binary_)?sensor/[a-zA-Z0-9_-]+/[a-zA-Z0-9_-]+/config"


def shown(configs, states):
    """What Home Assistant would show, by device and entity."""
    return {
        (config["device"]["name"], config["name"]): jinja2.Template(
            config["value_template"], undefined=jinja2.StrictUndefined
        ).render(value_json=json.loads(states[config["state_topic"]]))
        for config in configs
    }


def test_state_and_discovery_in_a_dry_run_and_their_removal(gateway):
    port, prefix = gateway.broker.port, f"microgrid/{LEVEL}"
    mqtt = f'[mqtt]\nurl = "{gateway.broker.url}"\ninterval_s = 3600\nhome_assistant = true\n'
    gateway.write(mqtt + f'[units."{ODD}"]\nkind = "load"', name=ODD)
    gateway.start("--dry-run")
    gateway.until(lambda: gateway.wire.on(f"{prefix}/state"), "the state")
    gateway.fault = 1
    gateway.until(lambda: "reports a fault" in gateway.wire.on(f"{prefix}/state")[-1], "the alarm, at once")
    gateway.until(lambda: gateway.wire.on(f"{prefix}/alarms"), "the alarm's own message")
    assert json.loads(gateway.wire.on(f"{prefix}/alarms")[0])["dry_run"] is True

    kept = retained(port)
    assert kept[f"{prefix}/status"] == "online"
    assert json.loads(kept[f"{prefix}/state"])["site"] == ODD
    assert json.loads(kept[f"{prefix}/units/{LEVEL}"])["dry_run"] is True
    configs = {topic: json.loads(text) for topic, text in kept.items() if not topic.startswith(prefix)}
    assert all(re.fullmatch(CONFIG_TOPIC, topic) for topic in configs)
    values = shown(configs.values(), kept)
    assert (values[ODD, "Mode"], values[ODD, "Alarm"]) == ("grid_tied", "ON")
    assert (values[f"{ODD} battery", "State of charge"], values[f"{ODD} battery", "Fault"]) == ("50.0", "ON")

    gateway.write(mqtt, name=ODD)
    gateway.reload()
    gateway.until(lambda: f"{prefix}/units/{LEVEL}" not in retained(port), "the unit to be taken back")
    gateway.write(f'[mqtt]\nurl = "{gateway.broker.url}/moved"\n')
    gateway.reload()
    topics = {"moved/status", "moved/state", "moved/units/grid", "moved/units/battery"}
    gateway.until(lambda: retained(port).keys() == topics, "all else to be taken back")

    gateway.stop(signal.SIGKILL)
    wait_for(lambda: gateway.wire.on("moved/status")[-1] == "offline", "the last will")
    assert all(topic.endswith("/now") for topic, _ in gateway.wire.heard if topic.startswith("plant/"))


def test_alarms_wait_for_the_broker_and_arrive_once(gateway):
    def faults():
        events = map(json.loads, listener.on("site/alarms"))
        return [(e["change"], e["unit"], e["severity"]) for e in events if e["code"] == "fault"]

    def fault(value):
        gateway.fault = value
        gateway.until(lambda: ("fault" in gateway.messages) == bool(value), "the alarm to follow")

    broker = Mosquitto()
    gateway.write(f'[mqtt]\nurl = "{broker.url}/site"\n')
    gateway.start()
    for value in (1, 0, 1):
        fault(value)
    gateway.process.send_signal(signal.SIGSTOP)  # so that the listener is there first
    with broker:
        listener = Listener(broker.port)
        gateway.process.send_signal(signal.SIGCONT)
        gateway.until(lambda: len(faults()) == 3, "what had waited")
        assert gateway.stop() == 0
        wait_for(lambda: listener.on("site/status")[-1] == "offline", "the farewell")
        gateway.start()
        fault(0)
        gateway.until(lambda: len(faults()) >= 4, "the all-clear")
        assert faults() == [("raised", "battery", "critical"), ("cleared", "battery", "critical")] * 2
        listener.close()
    with broker:
        gateway.until(lambda: "site/state" in retained(broker.port), "a restarted broker to get the state")


def test_every_kind_of_unit_has_entities_and_unknown_stays_unknown():
    bench = Bench(" ".join(UNITS))
    bench.links["battery"].silent = True
    bench.run(3)
    state, topics = describe(bench.outcome, {}), Topics(bench.site)
    discovery = Discovery(bench.site, topics, 5)
    entities = [entity for name, unit in state["units"].items() for entity in discovery.of_unit(name, unit)]
    configs = [config for _, config in entities]
    values = shown(configs, {topics.units[name]: json.dumps(unit) for name, unit in state["units"].items()})
    assert (
        len(values) == len(dict(entities)) == len({config["unique_id"] for config in configs}) == len(configs)
    )
    assert values["test battery", "Power"] == values["test battery", "Fault"] == "None"
    assert (values["test genset", "Running"], values["test genset", "Run"]) == ("OFF", "OFF")
    assert not any("command_topic" in config for config in configs)


@pytest.mark.parametrize("topic", ["plant/state", "plant/units/+"])
def test_a_prefix_that_meets_a_devices_topic_is_refused(tmp_path, capsys, topic):
    (tmp_path / "p.toml").write_text(f'protocol = "mqtt"\nread.power_kw.topic = "{topic}"')
    (tmp_path / "site.toml").write_text(
        'site.name = "s"\nmqtt.url = "mqtt://localhost/plant"\n'
        'units.a = { kind = "load", links = [{ url = "mqtt://127.0.0.1", profile = "p.toml" }] }'
    )
    assert main(["check", str(tmp_path / "site.toml")]) == 2
    assert f"mqtt.url: the topic '{topic}' is also a's" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"mqtt": {"url": "modbus-tcp://127.0.0.1"}}, "mqtt.url: should be a broker"),
        ({"mqtt": {"url": "mqtt://ada:s3cret@127.0.0.1"}}, "may not hold a user or password"),
        ({"mqtt": {"url": "mqtt://127.0.0.1/$SYS"}}, "may not begin with"),
        ({"mqtt": {"url": "mqtt://127.0.0.1", "ca_file": "a"}}, "use mqtts://"),
        ({"notify": {"phone": {}}}, "notify.phone: give either url_env or url_file"),
        ({"notify": {"phone": {"url": "json://s3cret"}}}, "notify.phone.url: unknown key"),
        ({"notify": {"url_env": "A"}}, "notify.url_env: should be a table"),
    ],
)
def test_bad_tables_are_refused_without_their_secrets(tables, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        parse_site(site_data("pv") | tables)
    assert "s3cret" not in str(refusal.value)
