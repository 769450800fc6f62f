"""The token that every change needs."""

from pathlib import Path

from controller.site.tables import Web
from drivers.errors import InputError
from drivers.secret import read_secret

_SHORTEST = 12  # so that guessing it is hopeless at the rate that the server allows


def read_token(table: Web, site_path: Path | str) -> str:
    """Empty if none is set up."""
    if not (table.token_env or table.token_file):
        return ""
    token = read_secret(table.token_env, table.token_file, site_path, "web.token")
    if len(token) < _SHORTEST or not token.isascii():
        place = "web.token_file" if table.token_file else "web.token_env"
        raise InputError(site_path, place, f"the token should be at least {_SHORTEST} ASCII characters")
    return token
