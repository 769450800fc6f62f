"""The equipment on its buses. Whichever unit forms the grid takes up the balance, or trips."""

import random
from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from controller import units
from controller.site import Site
from simulators.plant import equipment as eq

NOMINAL_HZ, NOMINAL_V = 50.0, 230.0
OVERLOAD_S = 5.0  # how long the former bears more than its limit
OVERFLOW_S = 10.0  # and how long it absorbs more
RESTART_S = 10.0
_MARGIN = 0.05  # of its rating, which the former bears for good
_BUFFER = 0.1  # of a forming converter's rating: what its DC link and local droop make up


class Trip(NamedTuple):
    """The moment at which the former gave up."""

    forming_unit: str
    excess_kw: float  # beyond what it bears; negative if it had too much to absorb
    powers_kw: dict[str, float]


class Plant:
    """`step` runs it live, with ramps, delays and noise. `step_averaged` runs a backtest step."""

    def __init__(self, site: Site, *, seed: int = 0, noise: float = 0.001) -> None:
        self.site, self.noise, self._random = site, noise, random.Random(seed)
        tanks = {name: eq.Tank(name, unit) for name, unit in site.tanks.items()}
        self.units = {name: _build(name, unit, tanks) for name, unit in site.units.items()}
        self._converter = next((u for u in self.units.values() if isinstance(u, eq.Converter)), None)
        self._on_dc = {name for name, unit in site.units.items() if unit.bus == "dc" and self._converter}
        self._grid = next((u for u in self.units.values() if isinstance(u, eq.Grid)), None)
        self._all = list(self.units.values())
        self._exposed = [u for u in self._all if type(u).expose is not eq.Equipment.expose]
        self._stores = [u for u in self._all if type(u).account is not eq.Equipment.account]
        self._energy_kwh = dict.fromkeys(self.units, 0.0)
        self.dark, self.blackouts = False, 0
        self.trip: Trip | None = None  # of the last blackout; None if no unit could form the grid
        self._strained_s = self._dark_s = 0.0

    def expose(self, row: eq.Row) -> None:
        """Set the weather, demand and prices from a row of a series."""
        for unit in self._exposed:
            unit.expose(row)

    def write(self, unit: str, point: str, value: float) -> None:
        self.units[unit].commands[point] = value

    def read(self, unit: str) -> dict[str, float]:
        """What the unit's sensors show."""
        points = self.units[unit].report()
        if "power_kw" in points:
            points["power_kw"] *= 1 + self._random.gauss(0.0, self.noise)
            live = not self.dark if self.units[unit] is not self._grid else bool(points["mains_ok"])
            points["frequency_hz"], points["voltage_v"] = live * NOMINAL_HZ, live * NOMINAL_V
            points["energy_kwh"] = self._energy_kwh[unit]
        return points

    def fault(self, unit: str, faulted: bool = True) -> None:
        """Trip a unit, or mend it. For the grid this is an outage."""
        self.units[unit].faulted = faulted

    def step_averaged(self, setpoints: Mapping[str, Mapping[str, float]], step_s: float) -> None:
        for name, points in setpoints.items():
            unit = self.units[name]
            unit.commands.update(points)
            unit.follow(None)
        self._take_up_balance(self.former())
        for store in self._stores:
            store.account(step_s / 3600)

    def step(self, step_s: float, speed: float = 1.0) -> None:
        """Devices respond in real time, while energy flows `speed` times as fast."""
        for unit in self._all:
            unit.follow(step_s)
        former = self.former()
        if former is None and (self._grid or self.site.forming_units):
            self._black_out(None)
        elif self.dark:
            self._dark_s += step_s
            self.dark = former is not self._grid and self._dark_s < RESTART_S
        if not self.dark:
            self._watch_strain(former, self._take_up_balance(former), step_s)
        if self.dark:
            for unit in self._all:
                if isinstance(unit, eq.Machine) and unit.name in self.site.forming_units:
                    unit.power_kw = 0.0  # it can start, and run, on a dead bus
                else:
                    unit.drop()
        step_h = step_s * speed / 3600
        for unit in self._all:
            unit.account(step_h)
            self._energy_kwh[unit.name] += max(unit.power_kw, 0.0) * step_h

    def former(self) -> eq.Equipment | None:
        if self._grid and self._grid.connected:
            return self._grid
        for name in self.site.forming_units:
            unit = self.units[name]
            if unit.running if isinstance(unit, eq.Machine) else not unit.faulted:
                return unit
        return None

    def _net_kw(self, former: eq.Equipment | None) -> tuple[float, float]:
        """Supply less demand on the AC and the DC bus, without the former."""
        ac_kw = dc_kw = 0.0
        for unit in self._all:
            if unit is former:
                continue
            if unit.name in self._on_dc:
                dc_kw += unit.sign * unit.power_kw
            else:
                ac_kw += unit.sign * unit.power_kw
        return ac_kw, dc_kw

    def _take_up_balance(self, former: eq.Equipment | None) -> float:
        """Set the former's and the converter's power. Gives what the former has to supply."""
        ac_kw, dc_kw = self._net_kw(former)
        converter = self._converter
        if converter is None:
            balance_kw = -ac_kw
        elif former is None or former is converter or former.name in self._on_dc:
            converter.power_kw = -ac_kw
            balance_kw = converter.unit.to_dc_kw(-ac_kw) - dc_kw
        else:
            converter.power_kw = converter.unit.to_ac_kw(dc_kw)
            balance_kw = -ac_kw - converter.power_kw
        if former is not None and former is not converter:
            former.power_kw = balance_kw
        return balance_kw

    def _watch_strain(self, former: eq.Equipment | None, balance_kw: float, step_s: float) -> None:
        low_kw, high_kw = self._bearable_kw(former)
        converter = self._converter
        squeezed = converter is not None and abs(converter.power_kw) > converter.unit.rated_kw * (1 + _MARGIN)
        if low_kw <= balance_kw <= high_kw and not (squeezed and former is not self._grid):
            self._strained_s = 0.0
            return
        self._strained_s += step_s
        patient = balance_kw < low_kw or former is converter
        buffer_s = converter.unit.buffer_s if converter and former is converter else 0.0
        if former and self._strained_s > (buffer_s or (OVERFLOW_S if patient else OVERLOAD_S)):
            excess_kw = balance_kw - max(low_kw, min(balance_kw, high_kw))
            self._black_out(Trip(former.name, excess_kw, {unit.name: unit.power_kw for unit in self._all}))

    def _bearable_kw(self, former: eq.Equipment | None) -> tuple[float, float]:
        if isinstance(former, eq.Battery):
            charge_kw, discharge_kw = former.limits_kw()
            margin_kw = _MARGIN * former.unit.discharge_kw
            return -charge_kw - margin_kw, discharge_kw + margin_kw * (former.soc_pct > 0)
        if isinstance(former, eq.Machine):
            return -_MARGIN * former.unit.rated_kw, (1 + _MARGIN) * former.unit.rated_kw
        if isinstance(former, eq.Converter):
            return -_BUFFER * former.unit.rated_kw, _BUFFER * former.unit.rated_kw
        return -inf, inf

    def _black_out(self, trip: Trip | None) -> None:
        if not self.dark:
            self.trip = trip
            self.blackouts += 1
            self.dark, self._strained_s, self._dark_s = True, 0.0, 0.0


def _build(name: str, unit: units.Unit, tanks: Mapping[str, eq.Tank]) -> eq.Equipment:
    match unit:
        case units.Renewable():
            return eq.Source(name, unit)
        case units.Battery():
            return eq.Battery(name, unit)
        case units.HydrogenTank():
            return tanks[name]
        case units.Electrolyser() | units.FuelCell():
            return eq.Machine(name, unit, tanks[unit.tank])
        case units.Genset():
            return eq.Machine(name, unit, None)
        case units.Grid():
            return eq.Grid(name)
        case units.Load():
            return eq.Load(name)
        case units.DumpLoad():
            return eq.DumpLoad(name, unit)
        case units.Converter():
            return eq.Converter(name, unit)
        case units.Weather():
            return eq.WeatherStation(name)
