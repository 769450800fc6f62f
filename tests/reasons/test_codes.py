"""A reason is its code. Rewording its sentence changes nothing that is stored or decided."""

import json
import math
import pickle
import shutil

import pytest

from controller import reasons
from controller.cli import main
from controller.dispatch import Plan
from controller.history import Archive
from controller.history.lines import CycleLines
from controller.reasons import Reason, reason_for
from controller.reasons.uncoded import CODES
from controller.runtime.state.codec import adapter
from controller.site import load_site
from tests.release.village import BEGAN_S, RELEASE
from tests.support import wait_for
from tests.web.station import GENSET, Station, write_site

REASONS = [each for each in vars(reasons).values() if isinstance(each, Reason)]


@pytest.fixture
def reword():
    """Call it to give every reason another sentence until the test ends."""
    sentences = {reason: reason.sentence for reason in REASONS}

    def reword_all():
        for number, reason in enumerate(REASONS):
            object.__setattr__(reason, "sentence", f"wording {number}")

    yield reword_all
    for reason, sentence in sentences.items():
        object.__setattr__(reason, "sentence", sentence)


@pytest.fixture
def state_dir(tmp_path):
    """A release wrote it before reasons had codes."""
    return shutil.copytree(RELEASE / "state", tmp_path / "state")


@pytest.fixture
def microgrid(state_dir, capsys):
    """Runs a command on that folder, and gives what it prints."""

    def printed(*arguments, statuses=(0,)):
        assert main([*arguments, "--state-dir", str(state_dir)]) in statuses
        return capsys.readouterr().out

    return printed


def test_no_two_reasons_share_a_sentence():
    assert len({reason.sentence for reason in REASONS}) == len(REASONS) >= len(CODES)


def test_every_sentence_of_an_older_history_has_an_existing_code():
    assert set(CODES.values()) <= {reason.code for reason in REASONS}
    assert {sentence: reason_for(sentence).code for sentence in CODES} == CODES


def test_a_reason_is_the_same_object_after_pickling():
    assert all(pickle.loads(pickle.dumps(reason)) is reason for reason in REASONS)


@pytest.mark.parametrize("stored", ["saving for dearer hours", "saving_for_price"])
def test_a_stored_plan_loads_with_a_sentence_or_a_code_as_its_purpose(stored, reword):
    reword()
    step = {"start_s": 0, "end_s": 900, "power_kw": {}, "purpose": stored}
    plan = adapter(Plan).validate_json(json.dumps({"made_s": 0, "expires_s": 900, "steps": [step]}))
    assert plan.steps[0].purpose is reasons.SAVING_FOR_PRICE
    assert json.loads(adapter(Plan).dump_json(plan))["steps"][0]["purpose"] == "saving_for_price"


def test_rewording_leaves_the_codes_of_an_older_historys_cycles(state_dir, reword):
    def codes():
        cycles = Archive(state_dir).cycles(0, math.inf)
        return [{name: unit.reason_code for name, unit in cycle.units.items()} for cycle in cycles]

    before = codes()
    reword()
    assert codes() == before
    assert (before[-1]["genset"], before[-1]["ice_plant"]) == ("rating", "shed")
    assert all(code for cycle in before for code in cycle.values())


@pytest.mark.parametrize("step_s", [20, 60, 900])
def test_rewording_leaves_the_codes_of_an_older_historys_means(state_dir, reword, step_s):
    def shares():
        steps = Archive(state_dir).means(BEGAN_S, BEGAN_S + 900, step_s)
        return [{name: unit.reason_codes for name, unit in means.units.items()} for means in steps]

    before = shares()
    reword()
    assert shares() == before
    assert before[0]["ice_plant"].keys() == {"served", "shed"}
    assert all("" not in unit and sum(unit.values()) == pytest.approx(1) for unit in before[0].values())


def test_after_rewording_explain_still_gives_the_figures_of_limits(microgrid, reword):
    reword()
    told = microgrid("explain", "--at", "2026-06-01T12:30Z")
    assert "at its rating (rated_kw = 60)" in told
    assert "finishing its minimum run time (min_run_s = 1800)" in told


def test_after_rewording_replay_finds_as_many_differences(microgrid, reword):
    def counts():
        verdict = json.loads(microgrid("replay", "--json", statuses=(0, 1)))
        by_unit = {each["unit"]: each["cycles"] for each in verdict["differences"]}
        return verdict["cycles"], verdict["different"], verdict["skipped"], by_unit

    cycles, different, skipped, _ = before = counts()
    reword()
    assert counts() == before
    assert different < cycles and not skipped


def test_after_rewording_the_exported_series_is_the_same(microgrid, reword):
    before = microgrid("export", "--series", "--step-s", "10")
    reword()
    assert microgrid("export", "--series", "--step-s", "10") == before
    estimated = [row.rpartition(",")[2] for row in before.splitlines()[1:]]
    assert set(estimated) == {"", "ice_plant.demand_kw"}  # only the reason shows that it was shed


def test_the_api_gives_the_sentence_and_the_code(tmp_path):
    path = write_site(tmp_path)
    path.write_text(path.read_text().replace('kind = "genset"', 'kind = "genset"\nwarm_up_s = 600'))
    with Station(path) as station:
        station.change(action="start", unit=GENSET)
        wait_for(lambda: station.status()["units"][GENSET]["reason_code"] == "warming", "the warm-up")
        unit = station.status()["units"][GENSET]
        answer = station.change(action="out_of_service", unit=GENSET).json
    assert (unit["reason"], unit["reason_figures"]) == (reasons.WARMING.sentence, {"warm_up_s": 600})
    assert (answer["reason"], answer["reason_code"]) == (reasons.OUT_OF_SERVICE.sentence, "out_of_service")


def test_influxdb_gets_the_sentence_and_the_code(state_dir):
    cycle = Archive(state_dir).cycle_at(BEGAN_S + 900)
    lines = CycleLines(load_site(RELEASE / "site.toml"))(cycle)
    [line] = [line for line in lines if line.startswith(b"reason,") and b"unit=genset " in line]
    assert b' reason="at its rating",reason_code="rating" ' in line
