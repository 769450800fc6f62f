"""Every rule of dispatch in order of priority, and the merit order. The manual's table is made from this.

A rule limits a unit's power, or says that a machine must run or must not. Where two rules conflict, the one
that stands higher on this page wins. The lower one is then met as nearly as the higher one allows.

If supply and demand cannot be balanced, the levels marked `gives_way` lose their limits on power, the lowest
level first. No other level gives way: load is shed instead. Whether a machine must run never gives way.
"""

from controller.dispatch.allocate import Level, Policy, Priority, Rule, merit
from controller.dispatch.rules import (
    doubt,
    duties,
    machines,
    measured,
    operator,
    plan,
    protection,
    response,
    stores,
)

# A deficit is met from left to right, and a surplus is placed from right to left.
MERIT_ORDER = (
    *(merit.CURTAIL, merit.DUMP, merit.EXPORT, merit.ELECTROLYSE, merit.CHARGE),
    *(merit.DISCHARGE, merit.FUEL_CELL, merit.IMPORT, merit.GENSET),
)

POLICY = Policy(
    Level(
        Priority.MEASURED,  # these only say what to count on; what is sent still keeps the levels below
        Rule(measured.sources, "A source that is unread, in standby or uncontrollable counts as it is."),
        Rule(measured.open_breaker, "The grid gives nothing while the site is an island."),
        Rule(measured.uncontrollable, "A battery or dump load that takes no set-point counts as measured."),
        Rule(measured.disobedient, "One that goes against its set-point counts as it is measured."),
        Rule(measured.manual, "A machine in manual gets no command, and counts as it is measured."),
        Rule(machines.not_carrying_load, "A machine that is not seen to follow counts as it is measured."),
    ),
    Level(
        Priority.PROTECTION,  # it stops a machine at once, even within its minimum run time
        Rule(protection.ratings, "Each unit stays within its ratings, and the grid within its contract."),
        Rule(protection.unfit, "A unit that has a fault, is too hot or is out of fuel stops."),
        Rule(protection.unknown, "A battery or dump load that lacks a vital reading goes to 0."),
        Rule(protection.dead_bus_or_unknown_demand, "In a blackout or fail-safe, steered consumers stop."),
        Rule(protection.relapsing, "A battery or dump load whose fault keeps coming back rests."),
        Rule(protection.own_limits, "A unit keeps its own limits, such as a battery's state of charge."),
        Rule(protection.bms_limits, "A battery stays within the limits that its BMS reports."),
        Rule(protection.tank_limits, "No machine overfills its tank, or draws it below `min_kg`."),
        Rule(protection.out_of_service, "A machine that an operator takes out of service stops."),
        Rule(protection.locked_out, "A machine that has tripped, or failed to start, waits for a reset."),
        Rule(protection.starved_electrolysers, "An electrolyser stops before a load is shed for it."),
    ),
    Level(
        Priority.RESPONSE,
        Rule(response.weather, "A source gives no more than is available."),
        Rule(response.lagging, "A unit that stays short of its set-point is counted on for no more."),
    ),
    Level(
        Priority.TIMERS,
        Rule(machines.resting, "A machine that has stopped rests for `min_off_s`."),
        Rule(machines.running_on, "A machine runs for `min_run_s`, and until its relief is ready."),
        Rule(machines.ramp_up, "A machine takes load no faster than `ramp_kw_per_s`."),
    ),
    Level(
        Priority.WEAR,  # one exception: it gives way to save an island, after every other level that can
        Rule(machines.minimum_load, "A genset or fuel cell runs at `min_kw` or more."),
        Rule(machines.ramp_down, "A machine drops load no faster than `ramp_kw_per_s`."),
    ),
    Level(
        Priority.OPERATOR_STOP,
        Rule(operator.stops, "A unit that an operator stops goes to 0. A held source gives no more."),
    ),
    Level(
        Priority.STORED_ENERGY,
        Rule(
            stores.batteries_at_a_limit, "A full or empty battery rests, and keeps enough to bridge a start."
        ),
        Rule(stores.tanks_at_a_limit, "So does a tank, which stops the machine that would pass its limit."),
        gives_way=True,
    ),
    Level(
        Priority.DOUBT,
        Rule(doubt.unread_machines, "An unread machine stops, unless it is a backup that carries an island."),
        Rule(doubt.needless_backups, "In a blackout, or fail-safe on the grid, only a forming genset runs."),
        Rule(doubt.unknown_tank_level, "Without its tank's level, a fuel cell runs on only for an island."),
        Rule(doubt.unknown_forming_battery, "A forming battery that lacks a vital reading is unloaded."),
        Rule(
            doubt.unread_forming_genset, "An unread forming genset carries a quarter of its rating or more."
        ),
        gives_way=True,
    ),
    Level(
        Priority.OPERATOR_HOLD,
        Rule(operator.relief, "A forming battery that an operator stops is only unloaded."),
        Rule(operator.reserves, "Batteries are not discharged below an operator's reserve."),
        Rule(operator.starts, "A machine that an operator starts or holds runs."),
        Rule(operator.holds, "A unit runs at the power that an operator holds it at."),
        gives_way=True,
    ),
    Level(
        Priority.DUTY,
        Rule(duties.forming, "A genset that is chosen to form the grid runs."),
        Rule(duties.charging, "On an island, a backup runs from `start_soc_pct` to `stop_soc_pct`."),
        Rule(duties.unsteady_grid, "A running backup stays on until the grid is steady."),
        Rule(duties.running_anyway, "A backup that must run on anyway is used before another is started."),
        Rule(duties.exercise, "A backup that has stood for `exercise_every_days` gets a run."),
        Rule(duties.spinning_reserve, "On an island, backups run until the spinning reserve is met."),
    ),
    Level(
        Priority.PLANNED_SHEDDING,
        Rule(plan.saving_for_dearer_loads, "Batteries do not carry the loads that the plan sheds."),
    ),
    Level(
        Priority.PLAN,
        Rule(plan.negative_price, "Nothing is exported at a negative price."),
        Rule(plan.floor, "Batteries are not discharged below the plan's reserve."),
        gives_way=True,
    ),
    Level(
        Priority.STRATEGY,  # below all this, the strategy or the plan's powers choose within what is left
        Rule(duties.charging_load, "A charging backup is loaded as far as the batteries can take it."),
        gives_way=True,
    ),
    merit_order=MERIT_ORDER,
)
