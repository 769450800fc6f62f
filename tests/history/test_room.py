import json

import pytest

from controller.runtime.state.store import StateStore
from drivers.files import replace_whole
from tests.disks import small_disk


@pytest.fixture
def state_store(tmp_path):
    with small_disk(tmp_path) as fill:
        state_store = StateStore(tmp_path, dry_run=False)
        state_store.fill = fill
        yield state_store
        state_store.close()


def test_several_files_are_replaced_again_and_again_on_a_full_disk(tmp_path, state_store):
    for n in reversed(range(10)):
        for name in ("state.json", "announced.json", "flash-writes.json"):
            state_store.fill()
            replace_whole(tmp_path / name, json.dumps([name] * 500 * n))
            assert json.loads((tmp_path / name).read_text()) == [name] * 500 * n
    assert not state_store.problems(0)


def test_one_alarm_names_every_file_that_is_not_saved(tmp_path, state_store):
    replace_whole(tmp_path / "announced.json", "old")
    state_store.fill()
    for name, content in [("announced.json", "x" * 200_000), ("forecasts.npz", b"binary")]:
        with pytest.raises(OSError, match="No space"):
            replace_whole(tmp_path / name, content)
    assert (tmp_path / "announced.json").read_text() == "old"
    (alert,) = state_store.problems(0)
    assert alert.code == "state_unwritable" and alert.message.startswith("announced.json, forecasts.npz in")


def test_a_spare_that_a_crash_left_linked_to_a_file_is_not_written_over(tmp_path, state_store):
    state_store.fill()
    replace_whole(tmp_path / "state.json", "in use")
    (tmp_path / ".spare-1").hardlink_to(tmp_path / "state.json")
    replace_whole(tmp_path / "announced.json", "other")
    assert (tmp_path / "state.json").read_text().strip() == "in use"
