"""A link's URL, taken apart."""

import re
from dataclasses import dataclass
from urllib.parse import unquote

_HOST = re.compile(r"(?:\[([0-9a-f:.]+(?:%\w+)?)\]|((?:[\w-]{1,63}\.)*[\w-]{1,63}\.?))(?::([0-9]{1,9}))?")


@dataclass(frozen=True)
class Endpoint:
    protocol: str  # the name of the transport
    scheme: str
    host: str  # or the path of a local port
    port: int | None = None  # None if it is not on a network
    prefix: str = ""  # the URL's path

    @property
    def address(self) -> str:
        if self.port is None:
            return self.host
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def network_endpoint(protocol: str, scheme: str, rest: str, default_port: int) -> Endpoint:
    """Parse `host:port/path`, or raise ValueError."""
    if re.match(r"[^/]*@|[^/:]*:(?![0-9]+/).*@", rest):
        raise ValueError("may not hold a user or password; use the keys username and password_env")
    authority, _, path = rest.partition("/")
    if not (found := _HOST.fullmatch(authority.lower())):
        raise ValueError(f"should have a host and perhaps a port, as in {scheme}://10.0.0.5:{default_port}")
    port = int(found[3] or default_port)
    if not 0 < port < 65536:
        raise ValueError(f"the port should be from 1 to 65535, not {port}")
    return Endpoint(protocol, scheme, found[1] or found[2], port, unquote(path).strip("/"))
