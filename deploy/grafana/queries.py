"""InfluxQL by kind of unit, never by a unit's name, so that it fits every site file."""

from deploy.grafana.panels import Query

RENEWABLES = "pv, wind, hydro"
BACKUPS = "fuel_cell, genset"
SINKS = "load, electrolyser, dump_load"
MACHINES = f"electrolyser, {BACKUPS}"
POWERED = f"{RENEWABLES}, battery, {BACKUPS}, grid, converter, {SINKS}"

# As an escaped pattern, a site's name stays text whatever it holds.
SITE = '"site" =~ /^${site:regex}$/'
HERE = f"{SITE} AND $timeFilter"


def over_time(
    value: str,
    kinds: str,
    alias: str = "$tag_unit",
    *,
    by: str = "unit",
    where: str = HERE,
    fill: str = "null",
) -> Query:
    """A step with no reading is a gap, not a zero."""
    groups = f'time($__interval), "{by}"'
    return Query(f"SELECT {value} FROM {kinds} WHERE {where} GROUP BY {groups} fill({fill})", alias)


def mean(field: str, kinds: str, alias: str = "$tag_unit") -> Query:
    return over_time(f'mean("{field}")', kinds, alias)


def of_sites(value: str, alias: str = "$tag_site") -> Query:
    return over_time(value, "controller", alias, by="site")


def last(field: str, kinds: str = "controller", alias: str = "", *, by: str = "site") -> Query:
    return Query(f'SELECT last("{field}") FROM {kinds} WHERE {HERE} GROUP BY "{by}"', alias or field)


def summed(
    rate: str, kinds: str, alias: str = "$tag_unit", *, by: str = "unit", side: str = "", each: str = ""
) -> Query:
    """A rate per hour added up, over the range or for `each` step. Time with no reading adds nothing.

    `side` is ">" to count only what is positive, or "<" for the size of what is negative.
    """
    means = f'SELECT mean("{rate}") AS "rate" FROM {kinds} WHERE {HERE} GROUP BY time(${{minutes}}m), "{by}"'
    total = f'sum("rate") * ${{minutes}} / {-60 if side == "<" else 60}'
    where = f'"rate" {side} 0 AND $timeFilter' if side else "$timeFilter"
    groups = f'time({each}), "{by}"' if each else f'"{by}"'
    return Query(f"SELECT {total} FROM ({means} fill(none)) WHERE {where} GROUP BY {groups}", alias)
