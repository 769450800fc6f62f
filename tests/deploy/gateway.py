"""A real `microgrid run`, with a real broker and two devices that the test speaks for."""

import json
import signal
import threading

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.hil.harness import Controller
from tests.support import free_port, wait_for

BATTERY = """protocol = "mqtt"
[read]
power_kw = { topic = "{prefix}/now", path = "kw" }
soc_pct = { topic = "{prefix}/now", path = "soc" }
fault = { topic = "{prefix}/now", path = "fault" }
[write]
power_setpoint_kw = { topic = "{prefix}/set" }
"""
METER = 'protocol = "mqtt"\n[read]\npower_kw = { topic = "{prefix}/now", path = "kw" }\n'
SITE = """[site]
name = {name}
[control]
interval_s = 0.1
[web]
listen = "127.0.0.1:{web_port}"
[units.grid]
kind = "grid"
links = [{{ url = "{broker}/plant/grid", profile = "meter.toml", max_age_s = 60 }}]
[units.battery]
kind = "battery"
capacity_kwh = 1000
charge_kw = 10
discharge_kw = 10
links = [{{ url = "{broker}/plant/battery", profile = "battery.toml", max_age_s = 60 }}]
"""


class Listener:
    """Hears every topic of a broker, also after that has restarted."""

    def __init__(self, port):
        self.heard, ready = [], threading.Event()
        self.client = client = Client(CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe("#", qos=1)
        client.on_subscribe = lambda *_: ready.set()
        client.on_message = lambda _, __, message: self.heard.append(
            (message.topic, message.payload.decode())
        )
        client.connect("127.0.0.1", port)
        client.loop_start()
        assert ready.wait(60)

    def on(self, topic):
        return [payload for heard, payload in tuple(self.heard) if heard == topic]

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


def retained(port):
    """What the broker keeps. It sends all of that before anything that is published later."""
    listener = Listener(port)
    listener.client.publish("end", "end")
    wait_for(lambda: listener.on("end"), "the broker to answer")
    listener.close()
    return {
        topic: text for topic, text in listener.heard if topic != "end" and not topic.startswith("plant/")
    }


class Gateway(Controller):
    """The site's load is 50 kW, so the battery is always asked for all that it may give."""

    def __init__(self, folder, broker):
        self.folder, self.broker, self.path = folder, broker, folder / "site.toml"
        self.fault, self._web_port = 0, free_port()
        (folder / "battery.toml").write_text(BATTERY)
        (folder / "meter.toml").write_text(METER)
        self.write()
        super().__init__(self.path)
        self.wire, self._done = Listener(broker.port), threading.Event()
        self._speaker = threading.Thread(target=self._speak)
        self._speaker.start()

    def write(self, more="", *, name="Test site", swap=("", "")):
        text = SITE.format(name=json.dumps(name), web_port=self._web_port, broker=self.broker.url)
        self.path.write_text(text.replace(*swap) + more)

    def start(self, *flags, **environment):
        self._flags, self._environment = flags, environment
        super().start()

    def reload(self):
        """Returns once the file is taken up or refused."""

        def verdicts():
            return self.log.count(" is reloaded") + self.log.count("WARNING the changed site file is refused")

        before = verdicts()
        self.process.send_signal(signal.SIGHUP)
        self.until(lambda: verdicts() > before, "the reload")

    @property
    def messages(self):
        """Of the alarms that stand, by code."""
        return {alarm["code"]: alarm["message"] for alarm in self.status()["alarms"]}

    def setpoints(self, device="battery"):
        return [float(text) for text in self.wire.on(f"plant/{device}/set")]

    def close(self):
        self.stop(signal.SIGKILL)
        self._done.set()
        self._speaker.join()
        self.wire.close()

    def _speak(self):
        while not self._done.wait(0.1):
            battery = json.dumps({"kw": 0, "soc": 50, "fault": self.fault})
            for device, state in {"grid": '{"kw": 50}', "battery": battery, "spare": battery}.items():
                self.wire.client.publish(f"plant/{device}/now", state)
