"""Notices gaps in the meters' data, each by that meter's own pace."""

from collections import deque
from itertools import pairwise
from math import inf
from statistics import median_low

from controller.runtime.screening.plausibility import SAME_SAMPLE, Readings

_OVERDUE = 1.5  # times the usual wait between samples
_KEPT = 16  # samples


class Gaps:
    def __init__(self, interval_s: float) -> None:
        self._interval_s = interval_s
        self._samples_s: dict[str, deque[float]] = {}  # of the meters that are read
        self.last_s = -inf
        """When a sample was last overdue, or a meter was lost."""

    def note(self, readings: Readings, clock_s: float) -> None:
        same_s, prompt_s = SAME_SAMPLE * self._interval_s, _OVERDUE * self._interval_s
        for name, points in readings.items():
            reading, samples_s = points.get("power_kw"), self._samples_s.get(name)
            if reading is None or reading.value is None:
                if self._samples_s.pop(name, None):
                    self.last_s = clock_s
                continue
            sampled_s = clock_s - (reading.age_s or 0.0)
            if samples_s is None:
                self._samples_s[name] = deque([sampled_s], maxlen=_KEPT)
                continue
            is_new = sampled_s - samples_s[-1] > same_s
            wait_s = (sampled_s if is_new else clock_s) - samples_s[-1]
            if wait_s > prompt_s and _is_overdue(wait_s, samples_s):
                self.last_s = clock_s
            if is_new:
                samples_s.append(sampled_s)


def _is_overdue(wait_s: float, samples_s: deque[float]) -> bool:
    waits_s = [later - earlier for earlier, later in pairwise(samples_s)]
    return bool(waits_s) and wait_s > _OVERDUE * median_low(waits_s)
