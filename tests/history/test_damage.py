"""Files with pages zeroed or cut off: what is noticed, and what is still read."""

import random
import shutil
import sqlite3
from contextlib import closing

import pytest

from controller.history import Archive, History
from controller.planning.past import Past
from drivers.errors import InputError
from tests.disks import small_disk
from tests.history.samples import EVER, T0, codes, cycle, powers, running, site
from tests.support import free_port, wait_for

PAGE = 1024
RECORDED = list(range(0, 12_000, 30))  # two to a batch


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder, noise = tmp_path_factory.mktemp("sound"), random.Random(1)
    history = History(site({"url": f"http://127.0.0.1:{free_port()}", "database": "away"}), folder)
    history.keep("site", b"the site file")
    for n in RECORDED:
        history.record(cycle(n, replay=noise.randbytes(1500)))
        history.note(T0 + n, "alarm", "pv", {"n": n})
    history.start()
    history.close(60)
    return folder / "history.sqlite"


@pytest.fixture
def path(sound, tmp_path):
    return shutil.copy(sound, tmp_path / "history.sqlite")


def zero(path, page, count=1):
    with path.open("r+b") as file:
        file.seek((page - 1) * PAGE)
        file.write(bytes(PAGE * count))


def cut(path, size):
    with path.open("r+b") as file:
        file.truncate(size)


def pages_of(path, name, kind):
    with closing(sqlite3.connect(f"file:{path}?immutable=1", uri=True)) as db:
        query = "SELECT pageno FROM dbstat WHERE name = ? AND pagetype = ? ORDER BY path"
        return [page for (page,) in db.execute(query, (name, kind))]


def middle(name, kind):
    return lambda path: zero(path, (pages := pages_of(path, name, kind))[len(pages) // 2])


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[(pages_of(path, "batches", "overflow")[99] - 1) * PAGE + 50] ^= 1
    path.write_bytes(data)


# With the least number of cycles that must be left.
DAMAGE = {
    "first block": (lambda path: zero(path, 1, 4), 400),
    "root of the cycles": (lambda path: zero(path, pages_of(path, "batches", "internal")[0]), 400),
    "schema": (lambda path: path.write_bytes(path.read_bytes().replace(b"CREATE", b"CR\xffATE", 1)), 400),
    "index": (middle("batches_by_time", "leaf"), 400),
    "means": (middle("means", "leaf"), 400),
    "leaf": (middle("batches", "leaf"), 380),
    "overflow": (middle("batches", "overflow"), 398),
    "one bit": (flip_a_bit, 398),
    "cut in half": (lambda path: cut(path, path.stat().st_size // 2 + 7), 190),
}


def assert_sound_part_is_read(archive, least):
    left = [power for power in powers(archive.cycles(*EVER)) if power >= 0]
    assert len(left) >= least and left == sorted(set(left)) and set(left) <= set(RECORDED)
    for step_s in (30, 60, 900):
        means = list(archive.means(T0, T0 + 12_000, step_s))
        assert len(left) <= sum(each.cycles for each in means) <= len(RECORDED)
        assert len({each.start_s for each in means}) == len(means)
    assert "damaged" in archive.damage()[0]
    return left


@pytest.mark.parametrize(("damage", "least"), DAMAGE.values(), ids=DAMAGE)
def test_all_that_is_sound_is_read_and_the_file_is_left_alone(path, damage, least):
    damage(path)
    before = path.read_bytes()
    assert_sound_part_is_read(Archive(path.parent), least)
    assert path.read_bytes() == before


def test_means_go_on_from_where_they_met_the_damage(path):
    middle("means", "leaf")(path)
    assert [each.start_s - T0 for each in Archive(path.parent).means(*EVER, 60)] == RECORDED[::2]


def test_what_is_lost_is_told_for_the_range_that_has_lost_it(path):
    middle("batches", "overflow")(path)
    middle("events", "leaf")(path)
    archive = Archive(path.parent)
    assert set(RECORDED) - set(powers(archive.cycles(*EVER))) == {6000, 6030}
    found, gap = archive.damage()
    assert gap == "the cycles between 2026-01-01T01:39:30Z and 2026-01-01T01:41:00Z are lost to damage"
    assert f"{400 - len(archive.events(*EVER, 'alarm'))} events" in found
    assert archive.damage(T0, T0 + 60) == [found]


@pytest.mark.parametrize("while_running", [False, True])
@pytest.mark.parametrize(
    ("damage", "least"),
    [*DAMAGE.values(), (lambda path: cut(path, 0), 0), (lambda path: path.write_bytes(b"junk" * 999), 0)],
    ids=[*DAMAGE, "cut to nothing", "overwritten"],
)
def test_the_controller_raises_the_alarm_and_carries_on_with_what_is_sound(
    path, damage, least, while_running
):
    aside = path.with_name("history.sqlite.damaged-1")
    if not while_running:
        damage(path)
    with running(site(), path.parent) as history:
        if while_running:
            with history._store.lock:
                damage(path)
        wait_for(lambda: "history_damaged" in codes(history) and aside.exists(), "the problem")
        history.record(cycle(-1, T0 + 20_000))
    with running(site(), path.parent) as history:
        assert codes(history) == ["history_damaged"]
        aside.unlink()
        wait_for(lambda: not history.problems(), "the problem to clear")
    archive = Archive(path.parent)
    assert_sound_part_is_read(archive, least)
    assert archive.cycle_at(T0 + 30_000).time_s == T0 + 20_000


def test_the_backlog_and_the_site_file_outlast_the_damage(path):
    blobs = pages_of(path, "blobs", "leaf")
    with running(site(), path.parent) as history:
        waiting = history.counts()["backlog"]
        history.keep("site", b"the site file")
        history.record(cycle(-1, T0 + 20_000))
        wait_for(lambda: Archive(path.parent).cycle_at(T0 + 30_000).time_s == T0 + 20_000, "the cycle")
        with history._store.lock:
            history._store._disconnect()
            with closing(sqlite3.connect(path)) as db:
                db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            zero(path, *blobs)
        wait_for(path.with_name("history.sqlite.damaged-1").exists, "the new file")
    assert (history.counts()["backlog"], history.counts()["dropped"]) == (waiting, 0) and waiting > 800
    assert Archive(path.parent).blob("site") == b"the site file"


def test_with_no_room_for_a_copy_the_file_stays_in_use_until_there_is(sound, tmp_path):
    with small_disk(tmp_path, "8m"):
        flip_a_bit(shutil.copy(sound, tmp_path / "history.sqlite"))
        (tmp_path / "other").write_bytes(bytes(5_000_000))
        with running(site(), tmp_path) as history:
            ((code, message),) = wait_for(history.problems, "the problem")
            assert code == "history_damaged" and "no room" in message
            history.record(cycle(20_000))
            wait_for(
                lambda: 20_000 in powers(Archive(tmp_path).cycles(T0 + 20_000, T0 + 20_001)), "the cycle"
            )
            assert len(list(Archive(tmp_path).cycles(*EVER))) == 399  # with what is only in the log
            (tmp_path / "other").unlink()
            wait_for((tmp_path / "history.sqlite.damaged-1").exists, "the new file")


def test_rows_that_were_deleted_do_not_come_back(path):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("PRAGMA secure_delete = OFF")
        db.execute("DELETE FROM batches WHERE id <= 100")
    DAMAGE["root of the cycles"][0](path)
    assert powers(Archive(path.parent).cycles(*EVER)) == RECORDED[200:]


def test_the_planner_reads_its_past_again_once_the_file_is_mended(sound, path):
    zero(path, 1)
    past = Past(site(), Archive(path.parent, salvaging=False))
    with pytest.raises(InputError, match="is damaged"):
        past.catch_up(T0 + 20_000)
    shutil.copy(sound, path)
    past.catch_up(T0 + 21_000)
    assert [track.edges_s[0] for track in past.time_series().values()] == [T0]
