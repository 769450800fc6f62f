"""Where the sun is, and how much of its light reaches a tilted plane.

Times are seconds since 1970 in UTC. Angles are degrees; azimuth runs clockwise from north.
"""

import math

import numpy as np

from controller.models.arrays import Floats

SOLAR_CONSTANT_W_M2 = 1367.0
J2000_S = 946_728_000
LOW_SUN = 0.065  # the cosine of 86.3°; nearer the horizon, ratios to level ground lose their meaning


def direction(times_s: Floats, latitude: float, longitude: float) -> Floats:
    """Unit vectors to the sun, with east, north and up along the first axis.

    The Astronomical Almanac's short formulae (Michalsky, 1988), good to about 0.01°.
    """
    days = (times_s - J2000_S) / 86_400
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    obliquity = np.radians(23.439 - 4e-7 * days)
    declination = np.arcsin(np.sin(obliquity) * np.sin(ecliptic))
    ascension = np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic))
    hour_angle = np.radians(280.46061837 + 360.98564736629 * days + longitude) - ascension
    sine, cosine = math.sin(math.radians(latitude)), math.cos(math.radians(latitude))
    meridian, polar = np.cos(declination) * np.cos(hour_angle), np.sin(declination)
    east = -np.cos(declination) * np.sin(hour_angle)
    return np.array([east, cosine * polar - sine * meridian, sine * polar + cosine * meridian])


def extraterrestrial_w_m2(times_s: Floats, step_s: float, latitude: float, longitude: float) -> Floats:
    """Mean irradiance on a level plane above the air, over the step that starts at each time.

    Maren et al. (2024), eq. 15, with the cosine of the hour angle where the paper prints its sine.
    """
    up = _path(times_s, step_s, latitude, longitude)[2]
    return np.asarray(_normal_w_m2(times_s) * np.maximum(up, 0).mean(axis=0))


def diffuse_fraction(clearness: Floats) -> Floats:
    """The diffuse share of global irradiance: Orgill and Hollands (1977); Maren et al. (2024), eq. 17."""
    return np.select(
        [clearness < 0.35, clearness < 0.75], [1 - 0.249 * clearness, 1.557 - 1.84 * clearness], 0.177
    )


def tilted_w_m2(
    global_w_m2: Floats,
    times_s: Floats,
    step_s: float,
    *,
    latitude: float,
    longitude: float,
    tilt_deg: float,
    azimuth_deg: float,
    albedo: float,
) -> Floats:
    """Irradiance on a tilted plane, from the mean on level ground over each step.

    Beam, isotropic sky and ground: Maren et al. (2024), eq. 16 to 20, for a plane that faces any way.
    """
    east, north, up = _path(times_s, step_s, latitude, longitude)
    tilt, azimuth = math.radians(tilt_deg), math.radians(azimuth_deg)
    facing = math.sin(tilt) * (east * math.sin(azimuth) + north * math.cos(azimuth)) + math.cos(tilt) * up
    on_plane = (np.maximum(facing, 0) * (up > 0)).mean(axis=0)
    on_ground = np.maximum(np.maximum(up, 0).mean(axis=0), LOW_SUN)
    above_air_w_m2 = _normal_w_m2(times_s) * on_ground
    beam_w_m2 = np.minimum(global_w_m2 * (1 - diffuse_fraction(global_w_m2 / above_air_w_m2)), above_air_w_m2)
    beam_w_m2 *= (up > 0).any(axis=0)
    sky = (1 + math.cos(tilt)) / 2
    return np.asarray(
        beam_w_m2 * on_plane / on_ground + (global_w_m2 - beam_w_m2) * sky + global_w_m2 * albedo * (1 - sky)
    )


def _path(times_s: Floats, step_s: float, latitude: float, longitude: float) -> Floats:
    """The sun's direction at moments spread over each step, so that a sunrise inside it counts in part."""
    moments = min(math.ceil(step_s / 900), 96)
    offsets_s = (np.arange(moments) + 0.5) * step_s / moments
    return direction(times_s + offsets_s[:, np.newaxis], latitude, longitude)


def _normal_w_m2(times_s: Floats) -> Floats:
    years = (times_s - J2000_S) / (365.2596 * 86_400)
    return SOLAR_CONSTANT_W_M2 * (1 + 0.033 * np.cos(2 * np.pi * years))
