"""Writes the files that Grafana is provisioned from."""

import json
from pathlib import Path
from typing import Any

import yaml
from grafana_foundation_sdk.cog.encoder import JSONEncoder

from deploy.grafana.alerts import rule_file
from deploy.grafana.dashboards import dashboards
from deploy.grafana.panels import SOURCE

FOLDER = Path(__file__).with_name("provisioning")

# Defaults that the SDK adds, and that @grafana/schema does not know.
_NOT_IN_SCHEMA = {"auto", "auto_count", "auto_min", "footer"}
_DATA_SOURCE = {
    "name": "Microgrid",
    "uid": SOURCE.uid,
    "type": SOURCE.type_val,
    "access": "proxy",
    "url": "$INFLUX_URL",  # Grafana fills these in from its environment
    "user": "$INFLUX_USER",
    "secureJsonData": {"password": "$INFLUX_PASSWORD"},
    "jsonData": {"dbName": "microgrid", "httpMode": "POST", "timeInterval": "10s"},
}
_PROVIDER = {
    "name": "microgrid",
    "folder": "Microgrid",
    "type": "file",
    "options": {"path": "/etc/grafana/provisioning/dashboards/microgrid"},
}


def generated() -> dict[Path, str]:
    settings = {
        "datasources": {"apiVersion": 1, "datasources": [_DATA_SOURCE]},
        "dashboards": {"apiVersion": 1, "providers": [_PROVIDER]},
        "alerting": rule_file(),
    }
    notice = "# Written by `python -m deploy.grafana`.\n"
    files = {
        FOLDER / sort / "microgrid.yaml": notice + yaml.safe_dump(_plain(content), sort_keys=False, width=200)
        for sort, content in settings.items()
    }
    for board in (_plain(each.build()) for each in dashboards()):
        name = board["uid"].removeprefix("microgrid-")
        files[FOLDER / "dashboards" / "microgrid" / f"{name}.json"] = json.dumps(board, indent=1) + "\n"
    return files


def _plain(content: object) -> Any:
    def known(table: dict[str, object]) -> dict[str, object]:
        return {key: value for key, value in table.items() if key not in _NOT_IN_SCHEMA}

    return json.loads(json.dumps(content, cls=JSONEncoder), object_hook=known)


if __name__ == "__main__":
    for path, text in generated().items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
