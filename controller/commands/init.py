"""`microgrid init`: write a starter site file, and the schema that editors complete it from."""

import shlex
from argparse import Namespace
from importlib.resources import files
from pathlib import Path

from controller.console import Subparsers
from drivers.errors import InputError

SCHEMA = "site.schema.json"


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser("init", help="write a commented starter site file")
    parser.add_argument(
        "site", type=Path, nargs="?", default=Path(), help="the new file, or a folder for site.toml"
    )
    parser.set_defaults(run=run)


def run(args: Namespace) -> int:
    from controller.site.json_schema import schema_text

    path: Path = args.site
    try:
        if path.is_dir() or not (path.suffix or path.exists()):
            path /= "site.toml"
        if not path.parent.exists():
            path.parent.mkdir(parents=True)
        if not _create(path, files("controller.site").joinpath("starter.toml").read_text(encoding="utf-8")):
            raise InputError(path, "", "exists already, and is left as it is; name another file")
        _create(path.with_name(SCHEMA), schema_text())
    except OSError as error:
        raise InputError(path, "", f"cannot be written: {error.strerror}") from None
    print(f"Wrote {path}. Describe your equipment in it, then run:")
    print(f"  microgrid check {shlex.quote(str(path))}\n  microgrid run {shlex.quote(str(path))} --dry-run")
    return 0


def _create(path: Path, text: str) -> bool:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        return False
    return True
