from hypothesis import given
from hypothesis import strategies as st

from controller.announce import outbox as module
from controller.announce.outbox import MAX_WAITING, Ledger, Outbox
from controller.announce.people import compose
from controller.runtime.alarms.book import Alarm
from controller.site import parse_site
from tests.rigs import site_data

FAULT, OFFLINE = Alarm("genset", "fault", "reports a fault", 0), Alarm("pv", "offline", "is silent", 0)


def sent(outbox):
    notices, _ = outbox.take(1000)
    outbox.done()
    return [(notice.change, notice.code) for notice in notices]


def test_an_alarm_that_comes_and_goes_is_sent_once_and_cleared_when_it_stays_away():
    outbox = Outbox(Ledger(), clear_after_s=60)
    for second in range(600):
        outbox.note([FAULT] if second % 30 < 5 else [], second, 1000 + second)
    assert sent(outbox) == [("raised", "fault")]
    outbox.note([], 634, 1634)
    assert sent(outbox) == []
    outbox.note([], 635, 1635)
    assert [(notice.change, notice.time_s) for notice in outbox.take(9)[0]] == [("cleared", 1575)]


def test_a_warning_does_not_go_where_only_critical_alarms_are_wanted():
    outbox = Outbox(Ledger(), "critical")
    outbox.note([FAULT, OFFLINE], 0, None)
    outbox.note([], 1, None)
    assert sent(outbox) == [("raised", "fault"), ("cleared", "fault")]


def test_after_a_crash_an_alarm_gets_time_to_show_again_and_one_that_does_not_is_cleared():
    before = Outbox(Ledger())
    before.note([FAULT, OFFLINE], 0, None)
    sent(before)
    after = Outbox(before.ledger, restarted=True)
    for second in range(1, 30):
        after.note([OFFLINE] if second > 5 else [], second, None)
    assert sent(after) == [("cleared", "fault")]


def test_a_long_outage_keeps_the_critical_and_the_newest_and_counts_the_rest():
    outbox = Outbox(Ledger())
    for second in range(2000):
        outbox.note([FAULT] if second == 0 else [OFFLINE] if second % 2 else [], second, second)
    notices, dropped = outbox.take(1000)
    assert len(notices) <= MAX_WAITING
    assert [notice.code for notice in notices[:3]] == ["fault", "fault", "offline"]
    assert dropped + sum(notice.change == "raised" for notice in notices) == 1001


@given(st.lists(st.one_of(st.sets(st.sampled_from("abc")), st.sampled_from(["take", "done", "restart"]))))
def test_whatever_happens_each_alarm_that_arrives_is_followed_by_its_all_clear(story):
    outbox, taken, arrived = Outbox(Ledger()), [], []
    module.MAX_WAITING = 3
    try:
        for second, step in enumerate([*story, set(), set()]):
            if step == "take":
                taken, _ = outbox.take(2)
            elif step == "done":
                outbox.done()
                arrived, taken = arrived + taken, []
            elif step == "restart":
                outbox, taken = Outbox(outbox.ledger, restarted=True), []
            else:
                outbox.note([Alarm(unit, "fault", "", 0) for unit in step], 100 * second, None)
    finally:
        module.MAX_WAITING = MAX_WAITING
    for unit in "abc":
        changes = [notice.change for notice in arrived + outbox.ledger.waiting if notice.unit == unit]
        assert changes == ["raised", "cleared"] * (len(changes) // 2)


def test_a_message_gives_local_times_and_is_titled_by_what_still_stands():
    site = parse_site(site_data("pv") | {"site": {"name": "Rye", "timezone": "Europe/Oslo"}})
    outbox = Outbox(Ledger())
    outbox.note([FAULT, OFFLINE], 2, 1_800_000_002)
    outbox.note([OFFLINE], 60, 1_800_000_060)
    assert compose(site, outbox.take(9)[0], 4) == {
        "title": "Rye: warning",
        "notify_type": "warning",
        "body": "Critical 2027-01-15 09:00:00 CET, genset: reports a fault\n"
        "Warning 2027-01-15 09:00:00 CET, pv: is silent\n"
        "Cleared 2027-01-15 09:01:00 CET, genset: reports a fault\n"
        "4 more came and went while nothing could be sent; the history has them.",
    }
