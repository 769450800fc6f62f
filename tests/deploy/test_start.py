"""`microgrid init` and the JSON Schema."""

import json
import re
import tomllib

import pytest
from jsonschema import Draft202012Validator

from controller.cli import main
from controller.site.json_schema import schema_text
from tests.support import ROOT


@pytest.fixture(scope="module")
def schema():
    Draft202012Validator.check_schema(content := json.loads(schema_text()))
    return Draft202012Validator(content)


def test_the_kept_schema_is_current(capsys):
    assert main(["schema"]) == 0
    current = capsys.readouterr().out == (ROOT / "deploy/site.schema.json").read_text()
    assert current, "run: microgrid schema > deploy/site.schema.json"


def test_the_starter_is_valid_as_it_is_and_with_every_setting_switched_on(tmp_path, monkeypatch, schema):
    monkeypatch.chdir(tmp_path)
    assert main(["init"]) == 0
    path = tmp_path / "site.toml"
    starter = path.read_text()
    assert (tmp_path / starter.split()[1]).read_text() == schema_text()
    for text in (starter, re.sub(r"(?m)^#(?=[\w\[])", "", starter)):
        path.write_text(text)
        assert main(["check", "site.toml"]) == 0
        schema.validate(tomllib.loads(text))
    assert {"influxdb", "mqtt", "notify"} <= tomllib.loads(text).keys()


def test_check_does_not_claim_to_write_a_point_that_the_link_ignores(tmp_path, capsys):
    main(["init", str(path := tmp_path / "site.toml")])
    path.write_text(path.read_text().replace("unit_id = 1,", 'unit_id = 1, ignore = ["power_limit_kw"],'))
    assert main(["check", str(path)]) == 0
    assert re.search(r"solar +pv +read only\n.*writes power_setpoint_kw", capsys.readouterr().out)


@pytest.mark.parametrize(("given", "made"), [("a/b", "a/b/site.toml"), ("a/farm.toml", "a/farm.toml")])
def test_init_makes_folders_and_never_overwrites(tmp_path, capsys, given, made):
    assert main(["init", str(tmp_path / given)]) == 0
    (tmp_path / made).write_text("mine")
    assert main(["init", str(tmp_path / given)]) == 2
    assert "exists already" in capsys.readouterr().err
    assert main(["init", str(tmp_path / made / "below.toml")]) == 2
    assert "cannot be written" in capsys.readouterr().err
    assert (tmp_path / made).read_text() == "mine"


def test_the_schema_takes_every_example_site(schema, shared):
    paths = [*ROOT.glob("config/*.toml"), *shared.glob("sites/*.toml")]
    assert len(paths) > 4
    for path in paths:
        schema.validate(tomllib.loads(path.read_text()))


@pytest.mark.parametrize(
    "wrong", [{"rated_kws": 5}, {"rated_kw": -1}, {"rated_kw": "5"}, {"kind": "battery"}]
)
def test_the_schema_marks_mistakes(schema, wrong):
    def site(unit):
        return {"site": {"name": "s"}, "units": {"a": {"kind": "pv", "rated_kw": 5} | unit}}

    assert schema.is_valid(site({})) and not schema.is_valid(site(wrong))


def test_the_schema_uses_only_keywords_that_editors_know():
    assert not re.findall(r'"(?:ge|gt|le|lt)":|"null"|: null', schema_text())
