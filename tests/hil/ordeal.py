"""The real process is killed again and again, while the broker and InfluxDB come and go."""

import json
import math
import os
import random
import signal
import socket
import threading
import time
from collections import defaultdict
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from controller.history import Archive
from tests.hil.harness import Controller, World
from tests.influx import Influx
from tests.mosquitto import Mosquitto
from tests.runtime.rig import patient_site

SEED = int(os.environ.get("SEED", "1"))
MAY_LOSE_S = 10
MIN_RUN_S = MIN_OFF_S = 8
SLACK_S = 3  # between a decision and its arrival, on a loaded machine
GENSET = {"start_soc_pct": 30, "stop_soc_pct": 31, "min_run_s": MIN_RUN_S, "min_off_s": MIN_OFF_S}


class Witness:
    """Stands where systemd would, and notes each completed cycle. The history has no part in this."""

    def __init__(self, name):
        self.address, self.began_s, self.cycles_s = f"@microgrid-test-{os.getpid()}-{name}", time.time(), []
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(self.address.replace("@", "\0"))
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def close(self, ended_s, may_lose_s):
        self._socket.sendto(b"", self._socket.getsockname())
        self._thread.join()
        self._socket.close()
        self.promised_s = [time_s for time_s in self.cycles_s if time_s < ended_s - may_lose_s]
        self.gone_s = time.time()

    def _listen(self):
        while message := self._socket.recv(200):
            if b"WATCHDOG=1" in message:
                self.cycles_s.append(time.time())


class Panel:
    """Notes each start and stop that the genset gets, and at once gives the controller cause for the other.

    So only the run and rest timers keep it from switching again.
    """

    def __init__(self, world):
        self.switched_s, self.on_switch = [], None
        self._world, self._write = world, world.plant.write
        world.plant.write = self._written

    def _written(self, unit, point, value):
        self._write(unit, point, value)
        if (unit, point) == ("genset", "run") and value != len(self.switched_s) % 2:
            self.switched_s.append(time.monotonic())
            self._world["battery"].soc_pct = 32 if value else 29
            if on_switch := self.on_switch:
                on_switch()


class Ordeal:
    """Each of `die_*` lets one life of the controller run to its last moment."""

    def __init__(self, path, world, broker, influx):
        self.path, self.broker, self.influx = path, broker, influx
        self.panel, self.random = Panel(world), random.Random(SEED)
        self.lives, self.start_up_s, self.controller = [], 0.0, None
        self.timers = defaultdict(set)

    def live(self, ending, number=signal.SIGKILL):
        self.lives.append(witness := Witness(len(self.lives)))
        self.controller = Controller(self.path, NOTIFY_SOCKET=witness.address)
        self.controller.launch()
        try:
            ending()
        finally:
            ended_s, self.panel.on_switch = time.time(), None
            status = self.controller.stop(number)
            witness.close(ended_s, MAY_LOSE_S if number == signal.SIGKILL else -math.inf)
        assert status == (-number if number == signal.SIGKILL else 0), self.controller.log
        if (state := self.saved()) and state["phase"] in ("running", "off"):
            timer = "started_s" if state["phase"] == "running" else "stopped_s"
            self.timers[timer, len(self.panel.switched_s)].add(state[timer])

    def saved(self):
        path = self.controller.state_dir / "state.json"
        return path.exists() and json.loads(path.read_text())["state"]["memory"]["machines"]["genset"]

    def come_back(self):
        witness = self.lives[-1]
        self.controller.until(lambda: witness.cycles_s, "the first cycle")
        self.start_up_s = min(self.start_up_s or math.inf, witness.cycles_s[0] - witness.began_s)

    def die_starting(self):
        time.sleep(self.random.uniform(0.2, 1) * self.start_up_s)

    def die_young(self):
        self.come_back()
        time.sleep(self.random.uniform(0, 1))

    def die_old(self):
        self.come_back()
        until_s = time.time() + MAY_LOSE_S + self.random.uniform(3, 6)
        self.controller.until(lambda: self.lives[-1].cycles_s[-1] > until_s, "a long life")

    def die_old_with_influxdb_away(self):
        """Its age counts from the alarm, since any event puts all before it on disk."""
        self.come_back()
        self.controller.until(lambda: ("", "influxdb_unreachable") in self.controller.alarms, "the alarm")
        self.die_old()

    def die_old_as_the_servers_restart(self):
        self.come_back()
        self.broker.restart()
        self.influx.restart()
        self.die_old()

    def die_as_a_switch_is_saved(self):
        """With luck, before it is sent."""
        switches, deadline_s = len(self.panel.switched_s), time.monotonic() + 120
        due = "stopping" if switches % 2 else "starting"
        while len(self.panel.switched_s) == switches and self.saved()["phase"] != due:
            assert time.monotonic() < deadline_s, self.controller.log
            time.sleep(0.0005)

    def die_as_a_switch_arrives(self):
        arrived = threading.Event()
        self.panel.on_switch = arrived.set
        assert arrived.wait(120), self.controller.log
        time.sleep(self.random.choice([0, 0.3]) * self.random.random())

    def die_with_the_broker_away(self):
        self.come_back()
        self.broker.stop()
        time.sleep(self.random.uniform(0, 0.5))

    def run(self, world, endings):
        self.live(self.die_old_with_influxdb_away)
        world["battery"].soc_pct = 29
        for ending in endings:
            if self.random.random() < 0.2:
                (self.influx.stop if self.influx.process else self.influx.start)()
            self.live(partial(ending, self))
            if ending is Ordeal.die_with_the_broker_away:
                self.broker.start()
        self.influx.stop()
        self.live(self.die_young, signal.SIGTERM)


class Findings(NamedTuple):
    kills: int
    spells_s: list[float]  # the genset's runs and rests, in turn
    timers: int  # runs and rests whose start was found in the state file
    promised: list[int]  # for each kill, the cycles that were too old to be lost


def endure(folder, endings):
    """Kill the controller once while InfluxDB is away, and then once for each of `Ordeal.die_*` given.

    Asserts that no timer moved, no run or rest was cut short, and no cycle was lost or sent twice.
    """
    with Mosquitto() as broker, Influx(folder / "influx") as influx:
        tables = {"influxdb": {"url": influx.url, "database": "microgrid"}, "mqtt": {"url": broker.url}}
        control = {"interval_s": 0.5, "confirm_s": 0}
        keys = {"tables": tables, "control": control, "genset": GENSET, "battery": {"initial_soc_pct": 32}}
        path = patient_site(folder, "battery tank genset load", broker.url, **keys)
        influx.stop()
        with World(path) as world:
            ordeal = Ordeal(path, world, broker, influx)
            ordeal.run(world, endings)
        influx.start()
        with Controller(path) as controller:
            newer = f'SELECT "cycle_ms" FROM "controller" WHERE time > {time.time_ns()}'
            controller.until(lambda: influx.query(newer), "the backlog, which goes out oldest first")
        sent_s = [row["time"] for row in influx.query('SELECT "cycle_ms" FROM "controller"')]

    assert "Traceback" not in controller.log and "damaged" not in controller.log

    spells_s = [after - before for before, after in pairwise(ordeal.panel.switched_s)]
    assert min(spells_s[0::2]) > MIN_RUN_S - SLACK_S and min(spells_s[1::2]) > MIN_OFF_S - SLACK_S, spells_s
    assert len(spells_s) // 2 <= world["genset"].starts <= len(spells_s) // 2 + 1
    assert all(len(values) == 1 for values in ordeal.timers.values()), ordeal.timers

    for life in ordeal.lives:
        own_s = [time_s for time_s in sent_s if life.began_s < time_s < life.gone_s]
        assert len(own_s) <= len(life.cycles_s) + 1, "a cycle is there twice"
        for count, completed_s in enumerate(life.promised_s, 1):
            assert sum(time_s <= completed_s for time_s in own_s) >= count, "a promised cycle is lost"
    stored_s = [cycle.time_s for cycle in Archive(controller.state_dir).cycles(0, ordeal.lives[-1].gone_s)]
    assert {round(time_s * 1e6) for time_s in stored_s} <= {round(time_s * 1e6) for time_s in sent_s}

    killed = ordeal.lives[:-1]
    return Findings(len(killed), spells_s, len(ordeal.timers), [len(life.promised_s) for life in killed])
