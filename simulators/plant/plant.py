"""The equipment on its buses. Whichever unit forms the grid takes up the balance, or trips."""

import random
from collections.abc import Mapping
from typing import NamedTuple

from controller.dispatch import Command
from controller.site import Site
from simulators.plant import equipment as eq
from simulators.plant.equipment.base import MARGIN

NOMINAL_HZ, NOMINAL_V = 50.0, 230.0
OVERLOAD_S = 5.0  # how long the forming unit bears more than its limit
OVERFLOW_S = 10.0  # and how long it absorbs more
RESTART_S = 10.0


class Trip(NamedTuple):
    """The moment at which the forming unit gave up."""

    forming_unit: str
    excess_kw: float  # beyond what it bears; negative if it had too much to absorb
    powers_kw: dict[str, float]


class Plant:
    """`step` runs it live, with ramps, delays and noise. `step_averaged` runs a backtest step."""

    def __init__(self, site: Site, *, seed: int = 0, noise: float = 0.001) -> None:
        self.site, self.noise, self._random = site, noise, random.Random(seed)
        self.units = {name: eq.equipment_for(name, unit) for name, unit in site.units.items()}
        self._all = list(self.units.values())
        for unit in self._all:
            unit.join(self.units)
        self._converter = next((u for u in self._all if isinstance(u, eq.Converter)), None)
        self._grid = next((u for u in self._all if isinstance(u, eq.Grid)), None)
        self._on_dc = [u for u in self._all if u.sign and u.unit.bus == "dc" and self._converter]
        self._on_ac = [u for u in self._all if u.sign and u not in self._on_dc]
        self._exposed = [u for u in self._all if type(u).expose is not eq.Equipment.expose]
        self._stores = [u for u in self._all if type(u).account is not eq.Equipment.account]
        self._energy_kwh = dict.fromkeys(self.units, 0.0)
        self.dark, self.blackouts = False, 0
        self.trip: Trip | None = None  # of the last blackout; None if no unit could form the grid
        self._overloaded_s = self._dark_s = 0.0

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

    def step_averaged(self, commands: Mapping[str, Command], step_s: float) -> None:
        for name, command in commands.items():
            unit = self.units[name]
            unit.commands.update(command.setpoints)
            unit.follow(None)
        self._take_up_balance(self.forming_unit())
        for store in self._stores:
            store.account(step_s / 3600)

    def step(self, step_s: float, speed: float = 1.0) -> None:
        """Devices respond in real time, while energy flows `speed` times as fast."""
        for unit in self._all:
            unit.follow(step_s)
        forming = self.forming_unit()
        if forming is None and (self._grid or self.site.forming_units):
            self._black_out(None)
        elif self.dark:
            self._dark_s += step_s
            self.dark = forming is not self._grid and self._dark_s < RESTART_S
        if not self.dark:
            balance_kw = self._take_up_balance(forming)
            if forming:
                self._watch_overload(forming, balance_kw, step_s)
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

    def forming_unit(self) -> eq.Equipment | None:
        if self._grid and self._grid.connected:
            return self._grid
        return next((unit for name in self.site.forming_units if (unit := self.units[name]).can_form), None)

    def _take_up_balance(self, forming: eq.Equipment | None) -> float:
        """Set the forming unit's and the converter's power. Gives what the forming unit has to supply."""
        ac_kw, dc_kw = _net_kw(self._on_ac, forming), _net_kw(self._on_dc, forming)
        converter = self._converter
        if converter is None:
            balance_kw = -ac_kw
        elif forming is None or forming is converter or forming in self._on_dc:
            converter.power_kw = -ac_kw
            balance_kw = converter.unit.to_dc_kw(-ac_kw) - dc_kw
        else:
            converter.power_kw = converter.unit.to_ac_kw(dc_kw)
            balance_kw = -ac_kw - converter.power_kw
        if forming is not None and forming is not converter:
            forming.power_kw = balance_kw
        return balance_kw

    def _watch_overload(self, forming: eq.Equipment, balance_kw: float, step_s: float) -> None:
        low_kw, high_kw = forming.bearable_kw()
        converter = self._converter
        squeezed = converter is not None and abs(converter.power_kw) > converter.unit.rated_kw * (1 + MARGIN)
        if low_kw <= balance_kw <= high_kw and not (squeezed and forming is not self._grid):
            self._overloaded_s = 0.0
            return
        self._overloaded_s += step_s
        patient = balance_kw < low_kw or forming is converter
        buffer_s = converter.unit.buffer_s if converter and forming is converter else 0.0
        if self._overloaded_s > (buffer_s or (OVERFLOW_S if patient else OVERLOAD_S)):
            excess_kw = balance_kw - max(low_kw, min(balance_kw, high_kw))
            self._black_out(Trip(forming.name, excess_kw, {unit.name: unit.power_kw for unit in self._all}))

    def _black_out(self, trip: Trip | None) -> None:
        if not self.dark:
            self.trip = trip
            self.blackouts += 1
            self.dark, self._overloaded_s, self._dark_s = True, 0.0, 0.0


def _net_kw(bus: list[eq.Equipment], but: eq.Equipment | None) -> float:
    """Supply less demand, without one unit."""
    net_kw = 0.0
    for unit in bus:
        if unit is not but:
            net_kw += unit.sign * unit.power_kw
    return net_kw
