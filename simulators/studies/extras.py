"""Libraries that only some studies need."""

import importlib
from pathlib import Path
from typing import Any

from drivers.errors import InputError


def extra(module: str, name: str, needed_by: Path | str) -> Any:
    """Import a module of the extra `name`, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        cause = f"needs the {name} extra: pip install 'microgrid-controller[{name}]'"
        raise InputError(needed_by, "", cause) from None
