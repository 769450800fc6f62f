"""The unit, the Compose file and their scripts, as far as they can be checked without systemd or Docker."""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
import yaml

from tests.support import ROOT, free_port, listens, program, wait_for

DEPLOY = ROOT / "deploy"


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def test_systemd_accepts_the_unit_and_rates_it_as_hardened(tmp_path):
    unit, analyze = tmp_path / "microgrid.service", program("systemd-analyze")
    text = (DEPLOY / unit.name).read_text()
    unit.write_text(text.replace("/opt/microgrid/bin/microgrid", program("microgrid")))
    verified = run(analyze, "verify", "--recursive-errors=no", unit)
    assert (verified.returncode, verified.stderr) == (0, "")
    rated = run(analyze, "security", "--offline=true", "--threshold=25", unit)
    assert rated.returncode == 0, rated.stdout


@pytest.fixture
def stack(tmp_path):
    """A copy of deploy/, as it is in a fresh clone."""
    return shutil.copytree(DEPLOY, tmp_path / "deploy", ignore=shutil.ignore_patterns(".env", "site"))


def test_compose_has_no_password_until_random_ones_are_made(stack):
    def config():
        return run(
            program("docker-compose"), "-f", "compose.yaml", "config", cwd=stack, env={"PATH": os.defpath}
        )

    refused = config()
    assert refused.returncode != 0 and "run make-env.sh" in refused.stderr

    assert run("sh", stack / "make-env.sh").returncode == 0
    made = (stack / ".env").read_text()
    assert (stack / ".env").stat().st_mode & 0o077 == 0
    assert run("sh", stack / "make-env.sh").returncode != 0 and (stack / ".env").read_text() == made
    secrets = re.findall(r"(?m)^\w+=([0-9a-f]{48})$", made)
    assert len(set(secrets)) == len(made.splitlines())

    services = yaml.safe_load(config().stdout)["services"]
    given = {
        (name, key): value
        for name, service in services.items()
        for key, value in service["environment"].items()
    }
    assert {value for (_, key), value in given.items() if re.search("PASSWORD|TOKEN", key)} == set(secrets)
    assert given["controller", "INFLUX_PASSWORD"] == given["influxdb", "INFLUXDB_WRITE_USER_PASSWORD"]
    assert given["grafana", "INFLUX_PASSWORD"] == given["influxdb", "INFLUXDB_READ_USER_PASSWORD"]
    assert set(services["controller"]["depends_on"]) == {"mosquitto", "influxdb"}
    source = (stack / "grafana/provisioning/datasources/microgrid.yaml").read_text()
    assert set(re.findall(r"\$(\w+)", source)) <= services["grafana"]["environment"].keys()


def test_the_image_is_built_from_files_that_exist_and_reach_it():
    copies = re.findall(r"(?m)^COPY (?!--)(.+) \S+$", (DEPLOY / "Dockerfile").read_text())
    sources = {source for copy in copies for source in copy.split()}
    assert sources == set(re.findall(r"(?m)^!(.+)$", (ROOT / ".dockerignore").read_text()))
    assert sources and all((ROOT / source).exists() for source in sources)


@pytest.mark.parametrize("name", ["deploy/Dockerfile", "docs/deploy.md", "docs/setup.md", "Makefile"])
def test_every_install_takes_the_versions_that_were_tested(name):
    installs = re.findall(r'pip"? install .*', (ROOT / name).read_text("utf-8"))
    assert installs and all("-c constraints.txt" in install for install in installs)


def test_the_stacks_broker_lets_in_its_users_and_nobody_else():
    def publishes(*login):
        where = ["-h", "127.0.0.1", "-p", str(port)]
        return run(program("mosquitto_pub"), *where, "-t", "t", "-m", "m", *login).returncode == 0

    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)  # under root, the broker becomes a user of its own
        environment = {
            "PATH": f"{Path(program('mosquitto')).parent}:{os.defpath}",
            "TMPDIR": folder,
            "LISTENER": f"{port} 127.0.0.1",
            "MQTT_PASSWORD": "one",
            "MQTT_DEVICE_PASSWORD": "two",
        }
        with subprocess.Popen(["sh", DEPLOY / "start-mosquitto.sh"], env=environment) as broker:
            try:
                wait_for(lambda: broker.poll() is not None or listens(port), "the broker")
                assert publishes("-u", "controller", "-P", "one") and publishes("-u", "device", "-P", "two")
                assert not publishes() and not publishes("-u", "controller", "-P", "two")
            finally:
                broker.kill()
