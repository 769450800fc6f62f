"""Runs the demo: the same controller as `microgrid run`, talking to the plant over real sockets."""

import asyncio
import logging
import re
import secrets
import shlex
import shutil
import socket
import sysconfig
import tempfile
from contextlib import ExitStack
from pathlib import Path

from controller.app.launch import control
from controller.app.signals import stop_on_signals
from controller.site import load_site
from controller.web.token import read_token
from drivers.errors import InputError
from simulators.demo.weather import two_days
from simulators.devices.broker import EmbeddedBroker
from simulators.live import LivePlant

SPEED = 240  # a day in six minutes
_MAST = "weather_mast"  # nothing depends on it, so its outage shows an alarm and does no harm
_FIRST_OUTAGE_S, _OUTAGE_S = 5.0, 40.0
_HERE = Path(__file__).parent

log = logging.getLogger(__name__)


async def show(web_port: int, duration_s: float | None) -> None:
    stop = stop_on_signals()
    if duration_s is not None:
        asyncio.get_running_loop().call_later(duration_s, stop.set)
    modbus_port, mqtt_port = free_ports(2)
    with tempfile.TemporaryDirectory(prefix="microgrid-demo-") as folder:
        path = lay_out(Path(folder), {8080: web_port, 15502: modbus_port, 11883: mqtt_port})
        state_dir = Path(folder, "state")
        broker = EmbeddedBroker("127.0.0.1", mqtt_port)
        try:
            site = load_site(path)
            village = LivePlant(path, site, two_days(), SPEED)
            await broker.start()
            async with village.running():
                telling = asyncio.create_task(_tell_the_story(village, path, state_dir))
                failing = asyncio.create_task(_fail_the_mast(village))
                await control(path, site, state_dir, stop)
                telling.cancel()
                failing.cancel()
        except InputError as error:
            if error.place != "web.listen":
                raise
            raise InputError("demo", "--port", f"{error.cause}; choose another port") from None
        finally:
            await broker.close()


def free_ports(count: int) -> list[int]:
    with ExitStack() as held:
        listeners = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [listener.getsockname()[1] for listener in listeners]


def lay_out(folder: Path, ports: dict[int, int]) -> Path:
    shutil.copytree(_HERE / "profiles", folder / "profiles")
    (folder / "token").write_text(secrets.token_hex(12), encoding="ascii")
    text = (_HERE / "village.toml").read_text(encoding="utf-8")
    path = folder / "village.toml"
    path.write_text(
        re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda port: str(ports[int(port[0])]), text), encoding="utf-8"
    )
    return path


async def _fail_the_mast(village: LivePlant) -> None:
    """Once in each simulated day."""
    await asyncio.sleep(_FIRST_OUTAGE_S)
    while True:
        village.servers.silence(_MAST)
        await asyncio.sleep(_OUTAGE_S)
        village.servers.restore(_MAST)
        await asyncio.sleep(86_400 / SPEED - _OUTAGE_S)


def _controller_command() -> str:
    """How to call `microgrid` from another terminal: `make demo` leaves it off the PATH."""
    installed = shutil.which("microgrid", path=sysconfig.get_path("scripts"))
    return shlex.quote(installed) if installed and not shutil.which("microgrid") else "microgrid"


async def _tell_the_story(village: LivePlant, path: Path, state_dir: Path) -> None:
    table = village.plant.site.web
    token = read_token(table, path)
    command = _controller_command()
    await asyncio.sleep(0.5)
    log.info("\nOpen http://%s/#token=%s", table.listen, token)
    log.info("The link holds the token for overrides, which is %s. In another terminal, try:", token)
    log.info("  %s status %s", command, path)
    log.info("  %s override %s start genset --for 1m", command, path)
    log.info("  %s explain --state-dir %s", command, state_dir)
    log.info("The weather mast will fall silent for %.0f s, to show an alarm.", _OUTAGE_S)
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
