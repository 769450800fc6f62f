"""Where a controller keeps its history and timers, unless it is told."""

import os
from pathlib import Path
from urllib.parse import quote

from controller.site import Site


def default_state_dir(site: Site) -> Path:
    """The folder that systemd gives a service, or else one for this site in the user's own."""
    if given := os.environ.get("STATE_DIRECTORY"):
        return Path(given.partition(":")[0])
    home = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    return Path(home, "microgrid", quote(site.site.name, safe=" ").replace(".", "%2E"))
