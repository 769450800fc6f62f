"""A short campaign, and proof that it can fail."""

import json

from controller.dispatch import guard
from simulators.campaign.episode import run_episode
from simulators.campaign.rig import Rig
from simulators.cli import main


def test_a_short_campaign_breaks_no_limit_and_darkens_nobody_avoidably(capsys):
    status = main(["campaign", "--episodes", "12", "--workers", "1", "--json"])
    report = json.loads(capsys.readouterr().out)
    assert (status, report["episodes"], report["failed_seeds"]) == (0, 12, {})


def test_an_episode_replays_from_its_seed():
    assert run_episode(7, 300) == run_episode(7, 300) != run_episode(8, 300)


def test_a_controller_that_sends_nothing_is_blamed_for_its_blackouts(monkeypatch):
    monkeypatch.setattr(Rig, "send", lambda *_: None)
    assert any(run_episode(seed, 300).avoidable for seed in range(200))


def test_a_controller_that_ignores_the_bms_is_caught(monkeypatch):
    monkeypatch.setattr(guard, "bms_limits_kw", lambda *_: (1e9, 1e9))
    assert any(run_episode(seed, 300).violations for seed in range(200))
