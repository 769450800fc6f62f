"""What each kind of unit's power is explained by, and what is assumed of it before there is any history."""

from datetime import datetime

import numpy as np

from controller.models import sun
from controller.models.arrays import Floats
from controller.planning.heights import gain_for
from controller.planning.timeseries import DAY_S, HOUR_S
from controller.resource.available import Weather, available_kw, weather_needed
from controller.site import Site

_SPEEDS_M_S = np.array([0.0, 2.0, 3.5, 5.0, 6.5, 8.0, 10.0, 12.0, 15.0, 20.0])


def first_guess_kw(site: Site, name: str, times_s: Floats) -> Floats:
    """A source's power in these hours, knowing only its rating and where it stands."""
    unit, place = site.renewables[name], site.site
    usual_kw = np.full(len(times_s), unit.variation.usual_share * unit.rated_kw)
    if not unit.variation.follows_sun:
        return usual_kw
    if place.latitude is None or place.longitude is None:
        return np.asarray(usual_kw * np.maximum(-_waves(_local_days(site, times_s + HOUR_S / 2))[1], 0.0))
    above_air_w_m2 = sun.extraterrestrial_w_m2(times_s, HOUR_S, place.latitude, place.longitude)
    return np.asarray(usual_kw * above_air_w_m2 / 1000)


def calendar_terms(site: Site, name: str, times_s: Floats) -> list[Floats]:
    """What explains a unit's power besides its usual day: a level, and for a load the weekend."""
    if name not in site.loads:
        return [] if site.units[name].variation.follows_sun else [np.ones(len(times_s))]
    days = _local_days(site, times_s)
    weekend = ((days + 3) % 7 >= 5).astype(float)  # 1970 began on a Thursday
    return [np.ones(len(times_s)), weekend, *(weekend * wave for wave in _waves(days))]


def weather_terms(site: Site, name: str, times_s: Floats, weather: Weather) -> list[Floats]:
    """What the weather forecast says of a unit's power. The first term is the guess to start from."""
    variation = site.units[name].variation
    assert variation.driver
    driver = weather[variation.driver] * gain_for(site, name)
    weather = {**weather, variation.driver: driver}
    if name in site.loads:
        heating, cooling = np.maximum(15 - driver, 0) / 10, np.maximum(driver - 20, 0) / 10
        return [0 * driver, heating, cooling, np.maximum(-driver, 0) / 10]
    before, after = _shifted(driver, 1), _shifted(driver, -1)  # forecasts are often an hour out
    if variation.follows_sun:
        shaped = [driver * wave / 1000 for wave in _waves(times_s / DAY_S)]
        guess = _modelled_share(site, name, times_s, weather, 0.8 * driver / 1000)
        return [guess, before / 1000, after / 1000, (driver / 1000) ** 2, *shaped]
    smooth = (before + driver + after) / 3
    guess = _modelled_share(site, name, times_s, weather, np.clip((driver - 3) / 10, 0, 1) ** 2)
    curve = [np.interp(smooth, _SPEEDS_M_S, knot) for knot in np.eye(len(_SPEEDS_M_S))]
    return [guess, *curve, (after - before) * np.minimum(smooth, 8) / 40]


def _modelled_share(site: Site, name: str, times_s: Floats, weather: Weather, generic: Floats) -> Floats:
    unit = site.renewables[name]
    if unit.model is None or not set(weather_needed(unit)) <= set(weather):
        return generic
    share = available_kw(site, name, weather, times_s, HOUR_S) / unit.rated_kw
    return np.where(np.isnan(share), generic, share)


def _shifted(values: Floats, hours: int) -> Floats:
    moved = values[np.clip(np.arange(len(values)) - hours, 0, len(values) - 1)]
    return np.where(np.isnan(moved), values, moved)


def _waves(days: Floats) -> list[Floats]:
    return [np.sin(2 * np.pi * days), np.cos(2 * np.pi * days)]


def _local_days(site: Site, times_s: Floats) -> Floats:
    offset = datetime.fromtimestamp(times_s[-1], site.site.zone).utcoffset()
    return (times_s + (offset.total_seconds() if offset else 0.0)) / DAY_S
