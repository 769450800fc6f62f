"""The answers that the servers installed here cannot be made to give, from a mock."""

import gzip
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from controller.history import History
from controller.history.influx import Influx
from tests.history.samples import T0, codes, site
from tests.support import free_port, wait_for


@pytest.fixture
def mock(monkeypatch):
    """Gives its `answers` in turn, then 204."""
    mock = SimpleNamespace(answers=[], requests=[])

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            points = gzip.decompress(self.rfile.read(int(self.headers["Content-Length"]))).splitlines()
            mock.requests.append((self.path, self.headers["Authorization"], len(points)))
            status, text, headers = mock.answers.pop(0) if mock.answers else (204, "", {})
            self.send_response(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(text.encode())

        def log_message(self, *_):
            pass

    monkeypatch.setenv("TOKEN", "s3cret")
    with HTTPServer(("127.0.0.1", free_port()), Handler) as server:
        url = f"http://127.0.0.1:{server.server_port}/behind/proxy/"
        mock.site = site({"url": url, "bucket": "a&b", "org": "o", "token_env": "TOKEN"})
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        yield mock
        server.shutdown()


def send_four(mock, folder):
    stopped = History(site({"url": f"http://127.0.0.1:{free_port()}", "bucket": "none"}), folder)
    for n in range(4):
        stopped.publish("plan", {}, {"kw": n}, T0 + n)
    stopped.start()
    stopped.close(60)
    history = History(mock.site, folder)
    history.start()
    wait_for(lambda: history.counts()["backlog"] == 0, "the backlog to go")
    history.close(60)
    return history, [points for _, _, points in mock.requests]


@pytest.mark.parametrize(
    "answer",
    [
        *((status, "", {}) for status in (301, 401, 403, 404, 429, 500, 503)),
        (400, '{"code":"invalid","message":"Please provide either orgID or org"}', {}),
        (400, "Client sent an HTTP request to an HTTPS server.", {}),
        (200, "<h1>Top up your SIM card</h1>", {"Content-Type": "text/html"}),
    ],
)
def test_what_can_be_mended_is_sent_again(mock, tmp_path, answer):
    mock.answers = [answer] * 2
    history, sizes = send_four(mock, tmp_path)
    assert (sizes, history.counts()["refused"], history.problems()) == ([4, 4, 4], 0, [])
    assert mock.requests[0][:2] == ("/behind/proxy/api/v2/write?bucket=a%26b&org=o", "Token s3cret")


@pytest.mark.parametrize(
    ("status", "text", "refused"),
    [
        (422, '{"message":"partial write: field type conflict: dropped=1"}', 1),
        (400, '{"error":"partial write of line protocol","data":[{"line_number":1},{"line_number":3}]}', 2),
        (400, '{"message":"unable to parse \'x\': missing fields"}', 4),
    ],
)
def test_refused_points_are_never_sent_again(mock, tmp_path, status, text, refused):
    mock.answers = [(status, text, {})]
    history, sizes = send_four(mock, tmp_path)
    assert (sizes, history.counts()["refused"], codes(history)) == ([4], refused, ["influxdb_points_refused"])


def test_a_point_that_is_too_large_alone_is_refused(mock, tmp_path):
    mock.answers = [(413, "", {})] * 3
    history, sizes = send_four(mock, tmp_path)
    assert (sizes[:3], sum(sizes[3:]), history.counts()["refused"]) == ([4, 2, 1], 3, 1)


@pytest.mark.parametrize(("header", "wait_s"), [("30", 30), ("999999", 300), ("soon", 0)])
def test_retry_after_is_heeded_within_reason(mock, header, wait_s):
    mock.answers = [(429, "", {"Retry-After": header})]
    assert Influx(mock.site.influxdb).write([b"plan kw=1"]).retry_after_s == wait_s
