"""What a stop leaves behind is within the range of the unit that forms the grid."""

import pytest

from controller.site import parse_site
from tests.rigs import Bench, site_data

FOLLOWING = {"grid_forming": False}
FORMING = {"grid_forming": True}


def left_alone(bench):
    bench.run(90)
    bench.send({name: command.setpoints for name, command in bench.cycle.shutdown().commands.items()})
    bench.down = True
    bench.run(60)
    assert not bench.plant.blackouts
    return bench.powers[-1]


@pytest.mark.parametrize(
    ("names", "keys", "forming_unit", "right_kw"),
    [
        ("pv battery genset load", {"battery": FOLLOWING, "genset": FORMING}, "genset", 10),
        ("pv battery grid load", {}, "grid", 0),
        ("pv battery grid load", {"grid": {"export_kw": 15}}, "grid", -15),
        ("pv battery tank electrolyser load", {}, "battery", -40),
        ("pv battery tank electrolyser load", {"battery": {"initial_soc_pct": 90}}, "battery", 0),
    ],
)
def test_a_limit_that_stays_is_lowered_by_what_the_stopped_units_took(names, keys, forming_unit, right_kw):
    assert left_alone(Bench(names, **keys).set(pv=120))[forming_unit] == pytest.approx(right_kw, abs=1)


def test_a_stop_at_night_leaves_room_for_the_morning():
    bench = Bench("pv battery load")
    left_alone(bench)
    bench.set(pv=50).run(10)
    assert bench["pv"].power_kw == pytest.approx(50, abs=1)


@pytest.mark.parametrize(("load_kw", "battery_kw"), [(45, 0), (70, 20)])
def test_a_battery_keeps_giving_only_what_the_forming_genset_could_not_carry(load_kw, battery_kw):
    bench = Bench("battery genset load", battery=FOLLOWING, genset=FORMING).set(load=load_kw)
    assert left_alone(bench)["battery"] == pytest.approx(battery_kw, abs=1)
    assert ("battery" in bench.cycle.shutdown().handed_back) == (not battery_kw)


def test_a_bms_limit_that_does_not_bind_yet_is_kept_too():
    bench = Bench("pv battery tank electrolyser load").set(pv=55)
    bench["battery"].charge_cap_kw = 10
    bench.order("hold", "electrolyser", 30)
    assert left_alone(bench)["battery"] == pytest.approx(-10, abs=1)


def test_a_machine_that_is_out_of_service_is_not_handed_to_its_own_control():
    bench = Bench("genset grid load", genset={"on_stop": "release"})
    bench.order("out_of_service", "genset")
    bench.run(5)
    assert not bench.cycle.shutdown().handed_back


def test_a_stop_straight_after_a_reload_that_changes_a_unit_s_kind():
    bench = Bench("pv battery dump load", dump={"on_stop": "off"})
    bench.run(5)
    data = site_data("pv battery tank load")
    data["units"]["dump"] = data["units"].pop("tank")
    bench.cycle.change_site(parse_site(data))
    assert "power_limit_kw" in bench.cycle.shutdown().commands["pv"].setpoints


def test_a_machine_out_of_service_is_not_handed_back_though_another_reason_shows():
    bench = Bench(
        "battery tank electrolyser load", tank={"initial_kg": 100}, electrolyser={"on_stop": "release"}
    )
    bench.run(5)
    assert "electrolyser" in bench.cycle.shutdown().handed_back
    bench.order("out_of_service", "electrolyser")
    bench.run(5)
    assert bench.reason("electrolyser").code == "tank_full"
    assert "electrolyser" not in bench.cycle.shutdown().handed_back
