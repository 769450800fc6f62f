"""The API from the other end, for the commands that talk to a running controller."""

import json
import os
import re
from collections.abc import Mapping
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from controller.site import parse_site
from controller.site.tables import Web
from controller.web.token import read_token
from drivers.errors import InputError
from drivers.files import read_toml
from drivers.schema import parse

TOKEN_VARIABLE = "MICROGRID_TOKEN"

_TIMEOUT_S = 20
_MAX_BYTES = 50_000_000
_ANY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class NoAnswer(Exception):
    """No controller answers there, or it cannot just now."""


class Client:
    """It uses no proxy and follows no redirect, so the token goes nowhere else."""

    def __init__(self, where: str) -> None:
        """`where` is the controller's site file or its URL."""
        self._table, self._where = Web(), where
        if "://" not in where:
            self._table = _web_table(Path(where))
            host, port = self._table.address
            host = _ANY_ADDRESS.get(host, host)
            where = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        try:
            parts = urlsplit(where)
            kind, port = {"http": (HTTPConnection, 80), "https": (HTTPSConnection, 443)}[parts.scheme]
            if not (parts.hostname and parts.path.isascii()) or "@" in parts.netloc:
                raise ValueError
            self._connection = kind(parts.hostname, parts.port or port, timeout=_TIMEOUT_S)
        except (KeyError, ValueError, HTTPException):
            raise InputError("", "", "the controller's URL should be like http://127.0.0.1:8080") from None
        self._url, self._prefix = f"{parts.scheme}://{parts.netloc}", parts.path.rstrip("/")

    def status(self) -> dict[str, Any]:
        _, status = self._ask("GET", "/api/status", None, {})
        if not {"site", "units", "stale"} <= status.keys():
            raise NoAnswer(f"what answers at {self._url} is not a controller")
        return status

    def change(self, method: str, path: str, body: Mapping[str, object]) -> tuple[bool, dict[str, Any]]:
        """Whether a cycle has taken it up yet, and the answer."""
        token = os.environ.get(TOKEN_VARIABLE, "").strip() or read_token(self._table, self._where)
        if not (token and token.isascii() and token.isprintable()):
            raise InputError("", "", f"a change needs the controller's token; put it in {TOKEN_VARIABLE}")
        headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        code, answer = self._ask(method, path, json.dumps(body), headers)
        return code != 202, answer

    def _ask(
        self, method: str, path: str, body: str | None, headers: Mapping[str, str]
    ) -> tuple[int, dict[str, Any]]:
        try:
            self._connection.request(method, self._prefix + path, body, headers)
            response = self._connection.getresponse()
            answer = dict(json.loads(response.read(_MAX_BYTES)))
        except OSError as error:
            raise NoAnswer(f"no controller answers at {self._url}: {error.strerror or error}") from None
        except (HTTPException, ValueError, TypeError):
            raise NoAnswer(f"what answers at {self._url} is not a controller") from None
        finally:
            self._connection.close()
        if response.status < 300:
            return response.status, answer
        cause = str(answer.get("error", response.reason))
        if response.status in (400, 401, 403, 404, 413):
            raise InputError(self._url, "", cause)
        raise NoAnswer(f"{self._url}: {cause}")


def _web_table(path: Path) -> Web:
    """A mistake in another table must not lock an operator out: the controller runs on with its old file."""
    if re.fullmatch(r"[^/]+:\d+", str(path)) and not path.exists():
        raise InputError(path, "", f"is not a file; for a URL, write http://{path}")
    tables = read_toml(path)
    if isinstance(tables.get("web"), dict):
        return parse(Web, tables["web"], path, "web")
    return parse_site(tables, path).web  # only a sound file shows that the default address is meant
