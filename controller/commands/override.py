"""`microgrid override`: step in on a running controller, for a time."""

import getpass
import os
import re
import sys
from argparse import ArgumentTypeError, Namespace, RawDescriptionHelpFormatter
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from controller.console import Subparsers
from drivers.errors import InputError

if TYPE_CHECKING:
    from controller.web.client import Client

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
_ACTIONS = """actions:
  hold UNIT KW          run it at this power; for a source, at most this
  start UNIT            run a machine, or connect a load
  stop UNIT             stop it in good order, or disconnect a load
  out-of-service UNIT   stop it at once, and leave it out
  reserve [UNIT] PCT    keep this state of charge in one battery, or in all
  reset UNIT            clear a lock-out
  cancel ID             end an override; status shows the ID

The token comes from MICROGRID_TOKEN, or else from where the site file says."""


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "override",
        help="hold, start or stop a unit for a time",
        epilog=_ACTIONS,
        formatter_class=RawDescriptionHelpFormatter,
    )
    parser.add_argument("controller", help="its site file or URL")
    parser.add_argument("action", type=lambda text: text.replace("-", "_"), help="see below")
    parser.add_argument("unit")
    parser.add_argument("value", nargs="?")
    parser.add_argument(
        "--for",
        dest="duration_s",
        type=_duration_s,
        default="1h",
        metavar="SPAN",
        help="90s, 30m, 1h or 2d (1h)",
    )
    parser.add_argument("--author", metavar="NAME", help="who is recorded (default: your login)")
    parser.set_defaults(run=run)


def run(args: Namespace) -> int:
    from controller.web.client import Client, NoAnswer

    client, author = Client(args.controller), args.author or _login()
    try:
        if args.action == "cancel":
            taken, answer = client.change(
                "DELETE", f"/api/overrides/{quote(args.unit, safe='')}", {"author": author}
            )
            print("Cancelled." if taken else "Queued: the next cycle will cancel it.")
        else:
            answer = _set(client, args, author)
    except NoAnswer as error:
        print(f"microgrid: {error}", file=sys.stderr)
        return 1
    for warning in answer.get("warnings", ()):
        print(f"warning: {warning}")
    return 0


def _set(client: "Client", args: Namespace, author: str | None) -> dict[str, Any]:
    from controller.lookback.words import duration, tell_override

    unit, text = (
        ("", args.unit) if args.action == "reserve" and args.value is None else (args.unit, args.value)
    )
    try:
        value = None if text is None else float(text)
    except ValueError:
        raise InputError("", "value", f"should be a number, not {text!r}") from None
    override = {"action": args.action, "unit": unit, "value": value, "duration_s": args.duration_s}
    taken, order = client.change("POST", "/api/overrides", {**override, "author": author})
    what = tell_override(order["action"], order["unit"], order["value"])
    lasting = "" if args.action == "reset" else f", for {duration(args.duration_s)}"
    print(f"Override {order['id']} is {'set' if taken else 'queued for the next cycle'}: {what}{lasting}.")
    if order["reason"]:
        print(f"{unit}: {order['reason']}")
    return order


def _duration_s(text: str) -> float:
    if not (parts := re.fullmatch(r"(\d+(?:\.\d+)?) ?(s|m|min|h|d)", text.strip().lower(), re.A)):
        raise ArgumentTypeError(f"should be a span such as 90s, 30m, 1h or 2d, not {text!r}")
    return float(parts[1]) * _SECONDS[parts[2]]


def _login() -> str | None:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):  # as in a container
        return None
