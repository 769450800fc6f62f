"""A real mosquitto on a free loopback port."""

import getpass
import subprocess
import tempfile
from pathlib import Path

from tests.support import free_port, listens, program, wait_for


class Mosquitto:
    """Use it in a `with`, or call `start` and `stop`. It keeps nothing across a restart."""

    def __init__(self, port=None, settings="allow_anonymous true"):
        self.port = port or free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._settings = settings
        self._process = None

    def start(self):
        with tempfile.TemporaryDirectory() as folder:
            config = Path(folder, "mosquitto.conf")
            lines = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1", self._settings, ""]
            config.write_text("\n".join(["set_tcp_nodelay true", *lines]))
            process = self._process = subprocess.Popen(
                [program("mosquitto"), "-c", config], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
            wait_for(lambda: process.poll() is not None or listens(self.port), "mosquitto to listen")
        assert process.poll() is None, "mosquitto refused its settings or its port"
        return self

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def restart(self):
        self.stop()
        self.start()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
