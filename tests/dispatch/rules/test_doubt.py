"""What is not known makes the controller careful, and keeps nobody in the dark."""

from controller.dispatch import Memory, Snapshot, decide
from controller.dispatch.memory import LoadState, MachineState, Phase
from drivers.reading import Reading
from tests.rigs import Bench, make_site


def snapshot(**units):
    readings = {
        name: {point: Reading(value) for point, value in points.items()} for name, points in units.items()
    }
    return Snapshot(1000.0, None, 1.0, readings)


def test_a_shed_load_returns_while_the_forming_battery_s_charge_is_unread():
    seen = snapshot(battery={"power_kw": 0.0, "soc_pct": None}, load={"power_kw": 0.0})
    memory = Memory(loads={"load": LoadState(shed=True, since_s=900.0, last_kw=10.0)})
    decision, _ = decide(make_site("battery load"), seen, memory)
    assert decision.commands["load"].setpoints == {"connect": 1}


def test_a_battery_that_was_empty_is_not_drained_when_its_link_is_lost():
    bench = Bench("battery load", battery={"initial_soc_pct": 20.01})
    bench.run(60)
    assert bench.told("load") == {"connect": 0}
    bench.links["battery"].silent = True
    bench.run(1000)
    assert bench["battery"].soc_pct > 19.9 and bench.told("load") == {"connect": 0}


def test_an_unread_backup_runs_on_while_a_stopping_electrolyser_still_draws():
    site = make_site("genset genset_2 tank electrolyser load", genset={"grid_forming": True, "min_kw": 20})
    seen = snapshot(
        genset={"power_kw": 25.0, "running": 1.0},
        genset_2={"power_kw": None, "running": 1.0},
        tank={"mass_kg": 50.0},
        electrolyser={"power_kw": 15.0, "running": 1.0},
        load={"power_kw": 10.0},
    )
    running = MachineState(Phase.RUNNING, contrary_since_s=0.0)
    machines = {
        "genset": running,
        "genset_2": running,
        "electrolyser": MachineState(Phase.STOPPING, since_s=999.0),
    }
    decision, _ = decide(site, seen, Memory(machines=machines))
    assert decision.commands["genset_2"].setpoints["run"] == 1
