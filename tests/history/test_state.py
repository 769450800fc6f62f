import os
import subprocess
import sys
import threading

import pytest

from controller.history import state
from controller.history.state import StateFile, lock_state_dir
from drivers.errors import InputError
from tests.history.samples import no_space
from tests.support import ROOT, wait_for


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state.json"


@pytest.fixture
def file(path):
    file = StateFile(path)
    yield file
    file.close()


@pytest.fixture
def flushes(monkeypatch):
    calls, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda handle: (calls.append(handle), fsync(handle)))
    return calls


def on_disk(path):
    return StateFile(path).load()


def test_no_file_is_no_state_and_no_damage(file):
    assert (file.load(), file.damaged) == (None, None)


def test_routine_saves_are_gathered_and_urgent_ones_are_not(file, path, flushes, monkeypatch):
    monkeypatch.setattr(state, "ROUTINE_S", 3600)
    file.save({"n": 0}, urgent=False)
    wait_for(lambda: on_disk(path) == {"n": 0}, "the first save")
    for n in range(1, 1000):
        file.save({"n": n}, urgent=False)
    file.save({"n": "started"}, urgent=True)
    wait_for(lambda: on_disk(path) == {"n": "started"}, "the urgent save")
    file.save({"n": "last"}, urgent=False)
    file.close()
    assert on_disk(path) == {"n": "last"}
    assert len(flushes) == 1 + 2 + 2  # an urgent save flushes the folder too


def test_a_routine_save_is_written_when_its_time_comes(file, path, monkeypatch):
    monkeypatch.setattr(state, "ROUTINE_S", 0.1)
    for n in range(2):
        file.save({"n": n}, urgent=False)
        wait_for(lambda n=n: on_disk(path) == {"n": n}, "the save")


def test_unchanged_state_is_not_written_again_even_after_a_restart(file, path, flushes):
    file.save({"a": 1, "b": 2}, urgent=True)
    assert file.wait(60)
    flushes.clear()
    for again in (file, StateFile(path)):
        again.load()
        again.save({"b": 2, "a": 1}, urgent=True)
        assert again.wait(60)
        again.close()
    assert flushes == []


def test_a_stuck_disk_holds_up_no_save_and_the_last_one_wins(file, path, monkeypatch):
    file.save({"n": 0}, urgent=True)
    assert file.wait(60)
    stuck, release = threading.Event(), threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: (stuck.set(), release.wait()))
    file.save({"n": 1}, urgent=True)
    wait_for(stuck.is_set, "the disk to stick")
    file.save({"n": 0}, urgent=True)
    assert not file.wait(0.05)
    release.set()
    assert file.wait(60)
    assert on_disk(path) == {"n": 0}


def test_no_space_leaves_the_old_file_and_saving_resumes(file, path, monkeypatch):
    monkeypatch.setattr(state, "RETRY_S", 0.05)
    file.save({"n": 1}, urgent=True)
    assert file.wait(60)
    with no_space():
        file.save({"n": 2}, urgent=True)
        assert not file.wait(60)
        assert "cannot be written" in file.problem
        assert on_disk(path) == {"n": 1}
    wait_for(lambda: on_disk(path) == {"n": 2} and not file.problem, "saving to resume")


@pytest.mark.parametrize(
    "content",
    [b"", b'{"format": 1, "state": {"a"', b"\0" * 99, b"\xff\xfe", b"[]", b'{"format": 1}', b"[" * 99_999],
    ids=range(7),
)
def test_a_damaged_file_is_set_aside(file, path, content):
    path.write_bytes(content)
    assert file.load() is None
    assert "state.json.damaged-1" in file.damaged
    assert [found.read_bytes() for found in path.parent.iterdir() if found != path] == [content]


def test_damaged_files_do_not_pile_up(path):
    for _ in range(9):
        path.write_text("")
        on_disk(path)
    assert len(list(path.parent.iterdir())) == 3


SAVER = """
import itertools, sys
from controller.history.state import StateFile, lock_state_dir
with lock_state_dir(sys.argv[1]) as folder:
    file = StateFile(folder / "state.json")
    for n in itertools.count():
        file.save({"copies": [n] * 20_000}, urgent=True)
        file.wait(60)
        print(n, flush=True)
"""


def test_a_killed_controller_leaves_a_whole_file_and_a_free_folder(tmp_path, path):
    with subprocess.Popen([sys.executable, "-c", SAVER, tmp_path], cwd=ROOT, stdout=subprocess.PIPE) as saver:
        try:
            for _ in range(20):
                saved = int(saver.stdout.readline())
                assert len(set(on_disk(path)["copies"])) == 1
            with pytest.raises(InputError, match="another controller"), lock_state_dir(tmp_path):
                pass
        finally:
            saver.kill()
    with lock_state_dir(tmp_path):
        assert on_disk(path)["copies"][-1] >= saved


def test_the_folder_is_made_and_an_unusable_one_is_named(tmp_path):
    for _ in range(2):
        with lock_state_dir(tmp_path / "a" / "b") as folder:
            (folder / "file").touch()
    for unusable in (folder / "file", folder / "file" / "below"):
        with pytest.raises(InputError, match="cannot be the state folder"), lock_state_dir(unusable):
            pass
