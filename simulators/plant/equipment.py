"""Each kind of equipment: what it does with a command, and what it reports.

`follow` takes one step towards the command. Its `real_s` is None in a backtest, where ramps,
start-up delays and tapers are all shorter than the step and do not show.
"""

from collections.abc import Mapping
from math import inf, isnan

from controller import units

ON_KW = 1e-3  # a machine counts as running above this
_RAMP_PER_S = 0.5  # of the rating, for power electronics
_MACHINE_RAMP_PER_S = 0.2  # where the site file gives none
_START_DELAY_S = {"electrolyser": 2.0, "fuel_cell": 3.0, "genset": 5.0}
_UNSTEERED_LOAD = 0.75  # of the rating, for a machine that is only told to run
_TAPER_PCT, _TRICKLE = 5.0, 0.05

Row = Mapping[str, float]


def _towards(now_kw: float, target_kw: float, reach_kw: float) -> float:
    return max(now_kw - reach_kw, min(target_kw, now_kw + reach_kw))


class Equipment:
    sign = 1.0  # of its power, into the bus

    def __init__(self, name: str) -> None:
        self.name = name
        self.power_kw = 0.0
        self.commands: dict[str, float] = {}
        self.faulted = False
        self.overheated_c = 0.0  # for a test to add to its temperature

    def expose(self, row: Row) -> None:
        """Take the weather, demand or price of the moment."""

    def follow(self, real_s: float | None) -> None:
        """Move towards what it is commanded."""

    def drop(self) -> None:
        """The bus is dead."""
        self.power_kw = 0.0

    def account(self, step_h: float) -> None:
        """Book the step's energy."""

    def before_step(self) -> dict[str, float]:
        """What the controller sees of it at the start of a backtest step."""
        return {}

    def report(self) -> dict[str, float]:
        """Every point that it has, without noise."""
        return {"power_kw": self.power_kw, "fault": float(self.faulted)}


class Source(Equipment):
    def __init__(self, name: str, unit: units.Renewable) -> None:
        super().__init__(name)
        self.unit, self.column, self.available_kw = unit, f"{name}.available_kw", 0.0

    def expose(self, row: Row) -> None:
        self.available_kw = row[self.column]

    def follow(self, real_s: float | None) -> None:
        most_kw = 0.0 if self.faulted else min(self.available_kw, self.unit.rated_kw)
        limit_kw = max(self.commands.get("power_limit_kw", inf), 0.0)
        if real_s is not None:
            reach_kw = _RAMP_PER_S * self.unit.rated_kw * real_s
            limit_kw = _towards(max(self.power_kw, 0.0), limit_kw, reach_kw)
        self.power_kw = min(most_kw, limit_kw)
        if most_kw < 0:  # in a backtest a standby draw can go unserved like a load
            self.power_kw *= self.commands.pop("connect", 1.0)

    def before_step(self) -> dict[str, float]:
        return {"available_kw": self.available_kw}

    def report(self) -> dict[str, float]:
        return super().report() | {"available_kw": max(min(self.available_kw, self.unit.rated_kw), 0.0)}


class Battery(Equipment):
    def __init__(self, name: str, unit: units.Battery) -> None:
        super().__init__(name)
        self.unit = unit
        self.soc_pct = unit.min_soc_pct if unit.initial_soc_pct is None else unit.initial_soc_pct
        self.charge_cap_kw = self.discharge_cap_kw = inf  # for a test to derate it

    def limits_kw(self) -> tuple[float, float]:
        """What its BMS allows: each limit tapers over the last few percent."""
        if self.faulted:
            return 0.0, 0.0

        def taper(left_pct: float) -> float:
            return min(max(left_pct / _TAPER_PCT, _TRICKLE), 1.0) if left_pct > 0 else 0.0

        return (
            min(self.unit.charge_kw * taper(100 - self.soc_pct), self.charge_cap_kw),
            min(self.unit.discharge_kw * taper(self.soc_pct), self.discharge_cap_kw),
        )

    def follow(self, real_s: float | None) -> None:
        target_kw = self.commands.get("power_setpoint_kw", 0.0)
        if real_s is not None:
            charge_kw, discharge_kw = self.limits_kw()
            reach_kw = _RAMP_PER_S * max(self.unit.charge_kw, self.unit.discharge_kw) * real_s
            target_kw = max(-charge_kw, min(_towards(self.power_kw, target_kw, reach_kw), discharge_kw))
        self.power_kw = target_kw

    def account(self, step_h: float) -> None:
        unit, power_kw = self.unit, self.power_kw
        if unit.self_discharge_pct_per_h:
            self.soc_pct *= (1 - unit.self_discharge_pct_per_h / 100) ** step_h
        drawn_kw = unit.drawn_kw(power_kw)
        self.soc_pct = max(0.0, min(self.soc_pct - 100 * drawn_kw * step_h / unit.capacity_kwh, 100.0))

    def before_step(self) -> dict[str, float]:
        return {"soc_pct": self.soc_pct}

    def report(self) -> dict[str, float]:
        charge_kw, discharge_kw = self.limits_kw()
        limits = {"charge_limit_kw": charge_kw, "discharge_limit_kw": discharge_kw}
        return (
            super().report() | limits | {"soc_pct": self.soc_pct, "temperature_c": 25.0 + self.overheated_c}
        )


class Tank(Equipment):
    def __init__(self, name: str, unit: units.HydrogenTank) -> None:
        super().__init__(name)
        self.unit = unit
        self.mass_kg = unit.min_kg if unit.initial_kg is None else unit.initial_kg

    def add(self, mass_kg: float) -> None:
        self.mass_kg = max(0.0, min(self.mass_kg + mass_kg, self.unit.capacity_kg))

    def before_step(self) -> dict[str, float]:
        return {"mass_kg": self.mass_kg}

    def report(self) -> dict[str, float]:
        points = {
            "mass_kg": self.mass_kg,
            "temperature_c": 15.0 + self.overheated_c,
            "fault": float(self.faulted),
        }
        if self.unit.full_pressure_bar is not None:
            points["pressure_bar"] = self.unit.pressure_at_bar(self.mass_kg)
        return points


class Machine(Equipment):
    def __init__(
        self, name: str, unit: units.Electrolyser | units.FuelCell | units.Genset, tank: Tank | None
    ):
        super().__init__(name)
        self.unit, self.tank = unit, tank
        self.sign = unit.sign
        self.running, self.cranked_s, self.starts = False, 0.0, 0
        self.auto, self.will_start, self.fuel_pct = True, True, 100.0  # for a test to change

    def follow(self, real_s: float | None) -> None:
        setpoint_kw = self.commands.get("power_setpoint_kw")
        if real_s is None:
            self.power_kw, self.running = setpoint_kw or 0.0, bool(self.commands.get("run"))
            return
        told = self.commands.get("run", float(bool(setpoint_kw)))
        if not (told and self.auto and self._able()):
            self.drop()
        elif not self.running:
            self.cranked_s += real_s
            self.running = self.will_start and self.cranked_s >= _START_DELAY_S[self.unit.kind]
            self.starts += self.running
        else:
            rated_kw = self.unit.rated_kw
            asked_kw = _UNSTEERED_LOAD * rated_kw if setpoint_kw is None else setpoint_kw
            target_kw = max(0.0, min(asked_kw, rated_kw))
            reach_kw = (self.unit.ramp_kw_per_s or _MACHINE_RAMP_PER_S * rated_kw) * real_s
            if target_kw < self.power_kw:  # shedding load is quick, whatever is good for the machine
                reach_kw = max(reach_kw, _RAMP_PER_S * rated_kw * real_s)
            self.power_kw = _towards(self.power_kw, target_kw, reach_kw)

    def _able(self) -> bool:
        if self.tank is None:
            return not self.faulted and self.fuel_pct > 0
        left_kg = self.tank.mass_kg if self.sign > 0 else self.tank.unit.capacity_kg - self.tank.mass_kg
        return not self.faulted and left_kg > 0

    def drop(self) -> None:
        self.power_kw, self.running, self.cranked_s = 0.0, False, 0.0

    def account(self, step_h: float) -> None:
        unit = self.unit
        if self.tank is None or self.power_kw <= 0:
            return
        if unit.kind == "electrolyser":
            self.tank.add(self.power_kw * step_h / unit.kwh_per_kg)
        elif unit.kind == "fuel_cell" and self.power_kw > ON_KW:
            self.tank.add(-(unit.idle_kg_per_h + unit.kg_per_kwh * self.power_kw) * step_h)

    def report(self) -> dict[str, float]:
        state = {
            "running": float(self.running),
            "auto": float(self.auto),
            "temperature_c": 50.0 + self.overheated_c,
        }
        return super().report() | state | ({"fuel_pct": self.fuel_pct} if self.tank is None else {})


class Grid(Equipment):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.columns = {point: f"{name}.{point}" for point in ("price_per_kwh", "export_price_per_kwh")}
        self.prices: dict[str, float] = {}
        self.breaker_tripped = False  # for a test to change

    @property
    def connected(self) -> bool:
        """A fault here is an outage, which the breaker opens for by itself."""
        return not (self.faulted or self.breaker_tripped) and bool(self.commands.get("connect", 1.0))

    def expose(self, row: Row) -> None:
        self.prices = {point: row[column] for point, column in self.columns.items() if column in row}

    def follow(self, real_s: float | None) -> None:
        self.power_kw = 0.0

    def before_step(self) -> dict[str, float]:
        return self.prices

    def report(self) -> dict[str, float]:
        state = {"connected": float(self.connected), "mains_ok": float(not self.faulted)}
        return {"power_kw": self.power_kw} | state | self.prices


class Load(Equipment):
    sign = -1.0

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.column, self.demand_kw = f"{name}.demand_kw", 0.0
        self.surge = 1.0  # for a test to multiply its demand by

    def expose(self, row: Row) -> None:
        self.demand_kw = row[self.column] * self.surge

    def follow(self, real_s: float | None) -> None:
        self.power_kw = 0.0 if self.faulted else self.demand_kw * self.commands.get("connect", 1.0)

    def before_step(self) -> dict[str, float]:
        return {"power_kw": self.demand_kw}

    def report(self) -> dict[str, float]:
        return super().report() | {"connected": 0.0 if self.faulted else self.commands.get("connect", 1.0)}


class DumpLoad(Equipment):
    sign = -1.0

    def __init__(self, name: str, unit: units.DumpLoad) -> None:
        super().__init__(name)
        self.unit = unit

    def follow(self, real_s: float | None) -> None:
        setpoint_kw = 0.0 if self.faulted else self.commands.get("power_setpoint_kw", 0.0)
        self.power_kw = max(0.0, min(setpoint_kw, self.unit.rated_kw))


class Converter(Equipment):
    sign = 0.0  # it adds nothing of its own

    def __init__(self, name: str, unit: units.Converter) -> None:
        super().__init__(name)
        self.unit = unit


class WeatherStation(Equipment):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.points: dict[str, float] = {}

    def expose(self, row: Row) -> None:
        measured = {column.partition(".")[2]: row[column] for column in row if column.startswith("weather.")}
        self.points = {point: value for point, value in measured.items() if not isnan(value)}

    def report(self) -> dict[str, float]:
        return dict(self.points)
