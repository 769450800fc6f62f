"""One call of Apprise, as a program: a JSON request on standard input, and the result as the exit status.

In a process of its own it can be timed out, its plug-ins do not stay in the controller's memory, and
whatever they log about the URL goes nowhere.
"""

import json
import sys

DONE, FAILED, UNKNOWN_URL = 0, 1, 3


def main() -> int:
    from apprise import Apprise

    request, apprise = json.load(sys.stdin), Apprise()
    if not apprise.add(request["url"]):
        return UNKNOWN_URL
    if "message" in request and not apprise.notify(**request["message"], body_format="text"):
        return FAILED
    return DONE


if __name__ == "__main__":
    sys.exit(main())
