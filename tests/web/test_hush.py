import threading
from types import SimpleNamespace

import pytest

from controller.web import hush


@pytest.mark.parametrize(
    ("interval_s", "took_s", "later_s", "waits_s"),
    [
        (1, 0.1, 0.01, [0.04]),  # set-points are on their way
        (1, 0.1, 0.5, []),
        (1, 0.1, 0.9, [0.24]),
        (1, 0.1, 1.2, []),  # the cycle hangs
        (1, 0.96, 0, [0.01]),  # most of what little time is left is the server's
        (1, 3, 0, []),  # cycles overrun
        (1, 3, 0.05, []),
        (1, 3, 0.1625, [0.15]),
        (1, 3, 0.4, []),
        (0.05, 0.005, 0.03, []),
        (0.05, 0.005, 0.075, [0.21]),  # a slow cycle is not made slower, however short the interval
    ],
)
def test_the_server_waits_only_around_a_cycle_and_never_long(
    monkeypatch, interval_s, took_s, later_s, waits_s
):
    clock_s, waited_s = 0.0, []

    class Noting(threading.Condition):
        def wait(self, timeout):
            waited_s.append(timeout)

    monkeypatch.setattr(hush, "time", SimpleNamespace(monotonic=lambda: clock_s))
    monkeypatch.setattr(hush, "threading", SimpleNamespace(Condition=Noting))
    with hush.Hush() as selector:
        selector.cycle_ended(took_s, interval_s)
        clock_s = later_s
        selector.select(0)
    assert waited_s == pytest.approx(waits_s)
