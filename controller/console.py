"""What both programs share: arguments, exit statuses and files that they write."""

import argparse
import io
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from math import isfinite
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, NoReturn, TextIO, TypeAlias

from drivers.errors import InputError

Subparsers: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"

if TYPE_CHECKING:
    from datetime import tzinfo


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


def run_program(name: str, about: str, commands: Sequence[ModuleType], argv: Sequence[str] | None) -> int:
    """Exit with 0 for success, 2 for bad input and 1 for anything else."""
    parser = _Parser(prog=name, description=about)
    parser.add_argument("--version", action="version", version=f"{name} {version('microgrid-controller')}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in commands:
        command.add_parser(subparsers)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may have letters that the terminal has not
        sys.stdout.reconfigure(errors="backslashreplace")
    args = parser.parse_args(argv)
    run: Callable[[argparse.Namespace], int] = args.run
    try:
        return run(args)
    except InputError as error:
        print(f"{name}: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:  # as in `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return 1


def exit_on_sigterm() -> None:
    """For the moments before a command's own handler is in place, while it has nothing to undo."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))


def positive(text: str) -> float:
    """An argument that is a number above zero."""
    try:
        value = float(text)
    except ValueError:
        value = 0.0
    if not (isfinite(value) and value > 0):
        raise argparse.ArgumentTypeError(f"should be a number above 0, not {text!r}")
    return value


def count(text: str) -> int:
    """An argument that is a whole number above zero."""
    if not (text.isascii() and text.isdigit() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"should be a whole number above 0, not {text!r}")
    return int(text)


def time_argument(flag: str, text: str, zone: "tzinfo") -> float:
    from controller.series import parse_time

    try:
        return parse_time(text.strip(), zone)
    except ValueError as error:
        raise InputError(flag, "", str(error)) from None


@contextmanager
def output_file(path: Path, *, not_over: Sequence[Path] = ()) -> Iterator[TextIO]:
    """A file that is refused before the work starts, and replaces an older one only when it is whole."""
    if any(path.resolve() == other.resolve() for other in not_over):
        raise InputError(path, "", "is also an input of this command; write to another file")
    direct = path.exists() and not path.is_file()  # such as /dev/stdout
    draft = path if direct else path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            yield file
        if not direct:
            draft.replace(path)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(path, "", f"cannot be written: {error.strerror}") from None
    finally:
        if not direct and draft.exists():
            draft.unlink()
