"""A source's available power, from its model in the site file and the weather."""

from collections.abc import Mapping

import numpy as np

from controller.models import hydro, pv, sun, wind
from controller.models.arrays import Floats
from controller.site import Site
from controller.units import Renewable
from controller.units.models import (
    CoefficientWind,
    FillFactorPv,
    HeadHydro,
    LinearPv,
    RampWind,
    TableWind,
)

Weather = Mapping[str, Floats]  # NaN where it is not known

# Weather services mark a missing value with a number beyond these.
WEATHER_RANGES = {"irradiance_w_m2": (-50, 2000), "wind_speed_m_s": (0, 90), "temperature_c": (-90, 70)}


def weather_needed(unit: Renewable) -> tuple[str, ...]:
    """The weather that the unit's model reads, without the `weather.` prefix; empty with no model."""
    match unit.model:
        case None:
            return ()
        case HeadHydro():
            return ("flow_l_s",)
        case LinearPv(power_pct_per_c=0):
            return ("irradiance_w_m2",)
        case LinearPv() | FillFactorPv():
            return ("irradiance_w_m2", "temperature_c")
        case model:
            return ("wind_speed_m_s",) if model.elevation_m is None else ("wind_speed_m_s", "temperature_c")


def available_kw(site: Site, name: str, weather: Weather, times_s: Floats, step_s: float) -> Floats:
    """What a unit with a model could produce in the steps that start at `times_s` (UTC, since 1970).

    `weather` holds the keys of `weather_needed`. Where one of them is NaN, so is the result.
    """
    unit = site.renewables[name]
    match unit.model:
        case None:
            raise ValueError(f"{name} has no model")
        case HeadHydro() as model:
            piece_kw = hydro.hydro_kw(weather["flow_l_s"], model.head_m, model.efficiency)
            power_kw = (unit.pieces or 1) * piece_kw
        case LinearPv() | FillFactorPv() as model:
            plane_w_m2 = _plane_w_m2(site, model, weather["irradiance_w_m2"], times_s, step_s)
            power_kw = unit.rated_kw * model.derating * _pv_share(model, plane_w_m2, weather)
        case model:
            power_kw = _wind_kw(unit, model, weather)
    unknown = np.isnan([weather[key] for key in weather_needed(unit)]).any(axis=0)
    return np.where(unknown, np.nan, np.clip(power_kw, 0, unit.rated_kw))


def _plane_w_m2(
    site: Site, model: LinearPv | FillFactorPv, global_w_m2: Floats, times_s: Floats, step_s: float
) -> Floats:
    global_w_m2 = np.maximum(global_w_m2, 0)  # pyranometers read a little below zero at night
    latitude, longitude = site.site.latitude, site.site.longitude
    if not model.tilt_deg or latitude is None or longitude is None:
        return global_w_m2
    equator_deg = 180 if latitude >= 0 else 0
    return sun.tilted_w_m2(
        global_w_m2,
        times_s,
        step_s,
        latitude=latitude,
        longitude=longitude,
        tilt_deg=model.tilt_deg,
        azimuth_deg=equator_deg if model.azimuth_deg is None else model.azimuth_deg,
        albedo=model.albedo,
    )


def _pv_share(model: LinearPv | FillFactorPv, plane_w_m2: Floats, weather: Weather) -> Floats:
    if isinstance(model, FillFactorPv):
        cell_c = pv.cell_temperature_c(plane_w_m2, weather["temperature_c"], model.noct_c)
        module = model.model_dump(include=set(FillFactorPv.__annotations__) - {"type"})
        rated_w = pv.fill_factor_w(np.array(pv.STC_W_M2), np.array(pv.STC_C), **module)
        return pv.fill_factor_w(plane_w_m2, cell_c, **module) / rated_w
    if not (per_c := model.power_pct_per_c / 100):
        return plane_w_m2 / pv.STC_W_M2
    cell_c = pv.cell_temperature_c(
        plane_w_m2, weather["temperature_c"], model.noct_c, model.efficiency, per_c
    )
    return pv.linear_share(plane_w_m2, cell_c, per_c)


def _wind_kw(unit: Renewable, model: RampWind | TableWind | CoefficientWind, weather: Weather) -> Floats:
    hub_m = model.hub_height_m or model.measured_height_m
    measured_m_s = np.maximum(weather["wind_speed_m_s"], 0)
    hub_m_s = wind.speed_at_height_m_s(measured_m_s, model.measured_height_m, hub_m, model.shear)
    density: Floats | float = 1.0
    if model.elevation_m is not None:
        density = wind.air_density_kg_m3(model.elevation_m, weather["temperature_c"]) / wind.SEA_LEVEL_KG_M3
    if isinstance(model, CoefficientWind):
        piece_kw = density * wind.rotor_kw(hub_m_s, model.rotor_diameter_m, _coefficient(model, hub_m_s))
        return (unit.pieces or 1) * piece_kw
    # A curve is read at the speed that carries the same power at sea level (IEC 61400-12-1),
    # but it is the true speed that stops the turbine.
    cut_out_m_s = model.cut_out_m_s if isinstance(model, RampWind) else model.speeds_m_s[-1]
    curve_m_s = np.where(hub_m_s > cut_out_m_s, hub_m_s, np.minimum(hub_m_s * np.cbrt(density), cut_out_m_s))
    if isinstance(model, TableWind):
        return (unit.pieces or 1) * wind.tabulated(curve_m_s, model.speeds_m_s, model.power_kw)
    share = wind.ramp_share(curve_m_s, model.cut_in_m_s, model.rated_m_s, cut_out_m_s, model.exponent)
    return unit.rated_kw * share


def _coefficient(model: CoefficientWind, hub_m_s: Floats) -> Floats:
    if model.rotor_rpm:
        return wind.power_coefficient(hub_m_s, model.rotor_diameter_m, model.rotor_rpm)
    return wind.tabulated(hub_m_s, model.speeds_m_s or (), model.coefficients or ())
