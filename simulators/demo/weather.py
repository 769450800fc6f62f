"""Two made-up days for the demo: a bright one with a breeze, then a dull and still one."""

import numpy as np

from simulators.series import Series

_STEP_S = 120.0
_FIRST_HOUR = 9


def two_days() -> Series:
    times_s = _FIRST_HOUR * 3600 + np.arange(0.0, 2 * 86_400, _STEP_S)
    hours = times_s / 3600
    hour, dull = hours % 24, (hours > 22) & (hours < 48)

    def bump(at_h: float, width_h: float) -> np.ndarray:
        return np.asarray(np.exp(-(((hour - at_h) / width_h) ** 2)))

    sun = np.maximum(np.cos((hour - 13) * np.pi / 14), 0.0) ** 1.5
    clouds = 0.92 + 0.08 * np.sin(hours * 5.1) * np.sin(hours * 1.7)
    breeze = 0.3 + 0.12 * np.sin(hours * 0.9) + 0.05 * np.sin(hours * 4.3)
    light, wind = sun * clouds * np.where(dull, 0.3, 1.0), breeze * np.where(dull, 0.2, 1.0)
    columns = {
        "solar.available_kw": 135 * light,
        "wind.available_kw": 60 * wind,
        "weather.irradiance_w_m2": 900 * light,
        "weather.wind_speed_m_s": 11 * np.cbrt(wind),
        "homes.demand_kw": 16 + 10 * bump(7.5, 1.5) + 24 * bump(19, 2.5),
        "ice_plant.demand_kw": 6 + 6 * bump(13, 4),
    }
    return Series(times_s, _STEP_S, columns)
