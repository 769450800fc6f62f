"""A real InfluxDB 1.x on loopback."""

import base64
import json
import subprocess
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

from tests.support import free_port, program, wait_for

http = build_opener(ProxyHandler({}))


class Influx:
    """`with Influx(folder) as influx:` starts it. Its port and data outlast `stop()` and `start()`.

    `settings` are more lines for the server's `[http]` table. With "auth-enabled = true", set
    `login` to "user:password" for queries.
    """

    def __init__(self, folder, settings=""):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.login = None
        self.process = None
        self._folder = folder
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "influxdb.conf").write_text(
            f"""
            reporting-enabled = false
            bind-address = "127.0.0.1:{free_port()}"
            [meta]
            dir = "{folder}/meta"
            [data]
            dir = "{folder}/data"
            wal-dir = "{folder}/wal"
            query-log-enabled = false
            [monitor]
            store-enabled = false
            [http]
            bind-address = "127.0.0.1:{self.port}"
            log-enabled = false
            {settings}
            """
        )

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        command = [program("influxd"), "run", "-config", self._folder / "influxdb.conf"]
        with (self._folder / "influxd.log").open("ab") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        try:
            wait_for(self._answers, "InfluxDB to start")
        except BaseException:
            self.stop()
            raise

    def stop(self):
        """Kill it, as a power cut would. What it has acknowledged is in its log."""
        if self.process:
            self.process.kill()
            self.process.wait()
            self.process = None

    def restart(self):
        self.stop()
        self.start()

    def query(self, text, database="microgrid"):
        """The rows as dicts, with their tags and `time` in Unix seconds. None yet is an empty list."""
        form = urlencode({"q": text, "db": database, "epoch": "u"}).encode()
        headers = (
            {"Authorization": f"Basic {base64.b64encode(self.login.encode()).decode()}"} if self.login else {}
        )
        with http.open(Request(f"{self.url}/query", form, headers), timeout=60) as reply:
            (result,) = json.load(reply)["results"]
        assert result.get("error", "database not found").startswith("database not found"), result["error"]
        rows = [
            series.get("tags", {}) | dict(zip(series["columns"], values, strict=True))
            for series in result.get("series", ())
            for values in series.get("values", ())
        ]
        return [row | {"time": row["time"] / 1e6} if "time" in row else row for row in rows]

    def _answers(self):
        assert self.process.poll() is None, (self._folder / "influxd.log").read_text()
        try:
            http.open(f"{self.url}/ping", timeout=5).close()
        except OSError:
            return False
        return True
