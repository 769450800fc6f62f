import threading
from types import SimpleNamespace

import pytest

from controller.web import hush


@pytest.mark.parametrize(
    ("took_s", "later_s", "waits_s"),
    [(0.1, 0.5, []), (0.1, 0.9, [0.24]), (0.1, 1.2, []), (3, 0.4, []), (3, 0.6, [0.15])],
)
def test_the_server_waits_only_while_a_cycle_is_due_and_never_long(monkeypatch, took_s, later_s, waits_s):
    clock_s, waited_s = 0.0, []

    class Noting(threading.Condition):
        def wait(self, timeout):
            waited_s.append(timeout)

    monkeypatch.setattr(hush, "time", SimpleNamespace(monotonic=lambda: clock_s))
    monkeypatch.setattr(hush, "threading", SimpleNamespace(Condition=Noting))
    with hush.Hush() as selector:
        selector.cycle_ended(took_s, interval_s=1)
        clock_s = later_s
        selector.select(0)
    assert waited_s == pytest.approx(waits_s)
