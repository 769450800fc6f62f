"""Apprise itself runs. The service behind it is a mock on loopback."""

import asyncio
import json
import signal
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from controller.announce import people
from controller.announce.outbox import Notice
from controller.site import parse_site
from drivers.errors import InputError
from tests.rigs import site_data
from tests.support import free_port

SECRET = "s3cret-path"


class Service(ThreadingHTTPServer):
    status = 200

    def __init__(self):
        super().__init__(("127.0.0.1", free_port()), Handler)
        self.url, self.messages = f"json://127.0.0.1:{self.server_port}/{SECRET}", []
        self.answering = threading.Event()
        self.answering.set()

    def about(self, text):
        lines = [line for message in tuple(self.messages) for line in message["message"].splitlines()]
        return [line.split()[0] for line in lines if text in line]


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        message, status = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), self.server.status
        self.server.answering.wait()
        if status == 200:
            self.server.messages.append(message)
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def service(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Service() as server:
        monkeypatch.setenv("ALARM_URL", server.url)
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        yield server
        server.answering.set()
        server.shutdown()


def test_an_alarm_arrives_once_through_an_outage_a_restart_and_a_kill(gateway, service):
    def ledger():
        path = gateway.folder / "state/announced.json"
        return json.loads(path.read_text())["state"]["notify"]["phone"]

    gateway.write('[notify.phone]\nurl_env = "ALARM_URL"\nclear_after_s = 0\nmin_severity = "critical"')
    service.status, gateway.fault = 503, 1
    gateway.start()
    gateway.until(lambda: "notify_failing" in gateway.messages, "the failure to show")
    assert SECRET not in json.dumps(gateway.status())
    assert gateway.stop() == 0

    gateway.start()
    service.status = 200
    gateway.until(lambda: service.messages and not ledger()["waiting"], "the alarm to arrive")
    assert (service.messages[0]["title"], service.messages[0]["type"]) == (
        "Test site: critical alarm",
        "failure",
    )
    gateway.stop(signal.SIGKILL)

    gateway.start()
    gateway.until(lambda: "fault" in gateway.messages, "the alarm to stand")
    gateway.fault = 0
    gateway.until(lambda: service.messages[-1]["title"] == "Test site: all clear", "the all-clear")
    assert service.about("battery: reports a fault") == ["Critical", "Cleared"]
    assert gateway.stop() == 0
    for path in (gateway.folder / "log", *(gateway.folder / "state").iterdir()):
        assert SECRET.encode() not in path.read_bytes()


def test_an_alarm_from_a_dry_run_says_so(gateway, service):
    gateway.write('[notify.phone]\nurl_env = "ALARM_URL"\nmin_severity = "critical"')
    gateway.fault = 1
    gateway.start("--dry-run")
    gateway.until(lambda: service.messages, "the alarm to arrive")
    assert service.messages[0]["title"] == "Test site (dry run): critical alarm"


def recipient():
    site = parse_site(site_data("pv") | {"notify": {"phone": {"url_env": "ALARM_URL"}}})
    return people.Recipient(site, "phone", "site.toml")


def test_a_mistyped_url_shows_before_any_alarm(monkeypatch):
    monkeypatch.setenv("ALARM_URL", f"nonsense://{SECRET}")
    asyncio.run((phone := recipient()).check())
    assert phone.trouble == "Apprise does not understand its URL"


def test_a_service_that_never_answers_is_given_up_on(service, monkeypatch):
    monkeypatch.setattr(people, "TIMEOUT_S", 1)
    service.answering.clear()
    phone = recipient()
    assert not asyncio.run(phone.send([Notice("raised", "", "blackout", "dead", "critical", None)], 0))
    assert "no answer" in phone.trouble


def test_without_the_extra_the_site_is_refused(service, monkeypatch):
    monkeypatch.setattr(people, "find_spec", lambda _: None)
    with pytest.raises(
        InputError, match=r"notify.phone: needs Apprise; install microgrid-controller\[notify\]"
    ):
        recipient()
