"""A link's URL, taken apart."""

import re
from typing import Literal, NamedTuple
from urllib.parse import parse_qsl, unquote

from drivers.errors import suggestion

Protocol = Literal["modbus", "mqtt"]

_PORTS = {"modbus-tcp": 502, "modbus-rtu": 0, "modbus-rtu-tcp": 4001, "mqtt": 1883, "mqtts": 8883}
_HOST = re.compile(r"(?:\[([0-9a-f:.]+(?:%\w+)?)\]|((?:[\w-]{1,63}\.)*[\w-]{1,63}\.?))(?::([0-9]{1,9}))?")
_SERIAL_CHOICES = {"parity": "NEO", "stopbits": "12", "echo": "01"}


class Serial(NamedTuple):
    baud: int = 9600
    parity: str = "N"
    stopbits: int = 1
    echo: bool = False


class Endpoint(NamedTuple):
    scheme: str
    host: str  # or the serial port's path
    port: int = 0
    prefix: str = ""
    serial: Serial | None = None

    @property
    def protocol(self) -> Protocol:
        return "mqtt" if self.scheme.startswith("mqtt") else "modbus"

    @property
    def address(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return self.host if self.serial else f"{host}:{self.port}"


def parse_url(url: str) -> Endpoint:
    """Raises ValueError. No message quotes what follows the scheme, which may hold a password."""
    scheme, separator, rest = url.strip().partition("://")
    scheme = scheme.lower()
    if not separator or not re.fullmatch(r"[\w+-]{1,30}", scheme):
        raise ValueError("should be a URL such as modbus-tcp://10.0.0.5:502 or mqtt://broker/prefix")
    if scheme not in _PORTS:
        raise ValueError(f"unknown scheme {scheme!r}{suggestion(scheme, _PORTS)}")
    if not unquote(rest).isprintable():
        raise ValueError("holds a control character")
    if scheme == "modbus-rtu":
        return _serial(rest)
    if re.match(r"[^/]*@|[^/:]*:(?![0-9]+/).*@", rest):
        raise ValueError("may not hold a user or password; use the keys username and password_env")
    authority, _, path = rest.partition("/")
    if not (found := _HOST.fullmatch(authority.lower())):
        raise ValueError(f"should have a host and perhaps a port, as in {scheme}://10.0.0.5:{_PORTS[scheme]}")
    port = int(found[3] or _PORTS[scheme])
    if not 0 < port < 65536:
        raise ValueError(f"the port should be from 1 to 65535, not {port}")
    endpoint = Endpoint(scheme, found[1] or found[2], port, unquote(path).strip("/"))
    if endpoint.prefix and endpoint.protocol == "modbus":
        raise ValueError("a Modbus URL ends at the port; give the unit address as unit_id")
    if re.search("[+#?]", endpoint.prefix):
        raise ValueError("the topic prefix may not hold +, # or ?")
    return endpoint


def _serial(rest: str) -> Endpoint:
    path, _, query = rest.partition("?")
    if not re.fullmatch(r"/.+|COM[0-9]+", path) or "://" in unquote(path):
        raise ValueError("should name a serial port, as in modbus-rtu:///dev/ttyUSB0?baud=9600")
    given = {key: value.upper() for key, value in parse_qsl(query, keep_blank_values=True)}
    for key, value in given.items():
        if key not in Serial._fields:
            raise ValueError(f"unknown serial setting {key!r}{suggestion(key, Serial._fields)}")
        if key in _SERIAL_CHOICES and value not in tuple(_SERIAL_CHOICES[key]):
            raise ValueError(f"{key} should be {' or '.join(_SERIAL_CHOICES[key])}, not {value!r}")
    baud = given.get("baud", "9600")
    if not re.fullmatch("[1-9][0-9]{2,6}", baud):
        raise ValueError(f"baud should be a rate such as 9600, not {baud!r}")
    serial = Serial(
        int(baud), given.get("parity", "N"), int(given.get("stopbits", 1)), given.get("echo") == "1"
    )
    return Endpoint("modbus-rtu", unquote(path), serial=serial)
