import json
import re
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

ROOT = Path(__file__).parents[2]


def validator(kind):
    schema = json.loads((ROOT / f"src/driftplane/schemas/{kind}.schema.json").read_text())
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


@pytest.mark.parametrize("kind", ["scenario", "proxy"])
def test_the_shipped_schema_has_every_key(cli, kind):
    def keys(schema):
        return {name: set(table["properties"]) for name, table in (schema["$defs"] | {"": schema}).items()}

    assert keys(validator(kind).schema) == keys(cli("schema", kind).json), f"run: driftplane schema {kind}"


def test_examples_are_valid_and_mistakes_are_not():
    for path in (ROOT / "examples").glob("*.toml"):
        tables, check = tomllib.loads(path.read_text()), validator("scenario")
        check.validate(tables)
        assert not check.is_valid(tables | {"run": {"slot": 5}})
        assert not check.is_valid(tables | {"controllers": {"capacity": "fast"}})


def test_every_key_of_the_proxy_file_is_in_its_reference():
    schema, page = validator("proxy").schema, (ROOT / "docs/reference/proxy.md").read_text()
    for table in [schema, *schema["$defs"].values()]:
        assert [key for key in table["properties"] if not re.search(rf"[`\[]{key}[`\]]", page)] == []


def test_the_operators_file_is_valid():
    text = re.search(r"```toml\n(.*?)```", (ROOT / "docs/guides/operator.md").read_text(), re.S)[1]
    validator("proxy").validate(tomllib.loads(text))
    assert not validator("proxy").is_valid(tomllib.loads(text) | {"slot_ms": 0})
