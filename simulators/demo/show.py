"""Runs the demo: the same controller as `microgrid run`, talking to the plant over real sockets."""

import asyncio
import logging
import re
import shutil
import socket
import tempfile
from pathlib import Path

from controller.launch import control
from controller.runtime.signals import stop_on_signals
from controller.site import load_site
from drivers.errors import InputError
from simulators.demo.weather import two_days
from simulators.devices.broker import EmbeddedBroker
from simulators.live import LivePlant

SPEED = 240  # a day in six minutes
_HERE = Path(__file__).parent

log = logging.getLogger(__name__)


async def show(web_port: int, duration_s: float | None) -> None:
    stop = stop_on_signals()
    if duration_s is not None:
        asyncio.get_running_loop().call_later(duration_s, stop.set)
    modbus_port, mqtt_port = _free_ports()
    with tempfile.TemporaryDirectory(prefix="microgrid-demo-") as folder:
        path = _lay_out(Path(folder), {8080: web_port, 15502: modbus_port, 11883: mqtt_port})
        broker = EmbeddedBroker("127.0.0.1", mqtt_port)
        try:
            site = load_site(path)
            village = LivePlant(path, site, two_days(), SPEED)
            await broker.start()
            async with village.running():
                telling = asyncio.create_task(_tell_the_hours(village))
                await control(path, site, Path(folder, "state"), stop)
                telling.cancel()
        except InputError as error:
            if error.place != "web.listen":
                raise
            raise InputError("demo", "--port", f"{error.cause}; choose another port") from None
        finally:
            await broker.close()


def _free_ports() -> tuple[int, int]:
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        return one.getsockname()[1], other.getsockname()[1]


def _lay_out(folder: Path, ports: dict[int, int]) -> Path:
    shutil.copytree(_HERE / "profiles", folder / "profiles")
    text = (_HERE / "village.toml").read_text(encoding="utf-8")
    path = folder / "village.toml"
    path.write_text(
        re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda port: str(ports[int(port[0])]), text), encoding="utf-8"
    )
    return path


async def _tell_the_hours(village: LivePlant) -> None:
    await asyncio.sleep(0.5)
    log.info("A simulated day takes %d minutes. Stop with Ctrl-C.", 24 * 60 // SPEED)
    while True:
        units = {name: unit.report() for name, unit in village.plant.units.items()}
        renewable_kw = units["solar"]["available_kw"] + units["wind"]["available_kw"]
        load_kw = units["homes"]["power_kw"] + units["ice_plant"]["power_kw"]
        log.info(
            "\n== %02d:00  sun and wind %.0f kW, load %.0f kW, battery %.0f %%, hydrogen %.1f kg",
            village.time_s // 3600 % 24,
            *(renewable_kw, load_kw, units["battery"]["soc_pct"], units["tank"]["mass_kg"]),
        )
        hour = village.time_s // 3600
        while village.time_s // 3600 == hour:  # noqa: ASYNC110 - simulated time has no event
            await asyncio.sleep(0.2)
