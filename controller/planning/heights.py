"""Open-Meteo's wind is for 10 m, and a turbine's model takes wind at its `measured_height_m`.

A site has one forecast of wind, so that is kept at the height of the first turbine with a model.
"""

from controller.site import Site
from controller.units.models import WindModel

_OPEN_METEO_M = 10.0


def gain_from_10_m(site: Site) -> float:
    """From Open-Meteo's wind to the site's forecast."""
    return next(map(_gain, _models(site).values()), 1.0)


def gain_for(site: Site, name: str) -> float:
    """From the site's forecast to the wind that this unit's model takes."""
    models = _models(site)
    if not (site.planning.open_meteo and name in models):
        return 1.0
    return _gain(models[name]) / gain_from_10_m(site)


def _models(site: Site) -> dict[str, WindModel]:
    return {name: u.model for name, u in site.renewables.items() if isinstance(u.model, WindModel)}


def _gain(model: WindModel) -> float:
    return float((model.measured_height_m / _OPEN_METEO_M) ** model.shear)
