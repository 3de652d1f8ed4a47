"""The published JSON Schemas. `python -m tests.support.schemas` rewrites those that come from records."""

import json
from pathlib import Path

from jsonschema import Draft202012Validator
from pydantic.json_schema import GenerateJsonSchema

from pumphouse.models.alarms.alarm import Alarm
from pumphouse.models.records.plan import Plan
from pumphouse.models.records.setpoints import Setpoints

FOLDER = Path(__file__).resolve().parents[2] / "docs" / "schemas"
RECORDS = {"alarm": Alarm, "plan": Plan, "setpoints": Setpoints}


class _ForSubscribers(GenerateJsonSchema):
    """Every field is always sent, and a later release may send more."""

    def field_is_required(self, field, total):
        return True

    def field_title_should_be_set(self, schema):
        return False

    def model_schema(self, schema):
        return {
            key: value for key, value in super().model_schema(schema).items() if key != "additionalProperties"
        }


def generated(name):
    schema = RECORDS[name].model_json_schema(mode="serialization", schema_generator=_ForSubscribers)
    return {"$schema": _ForSubscribers.schema_dialect, **schema}


def published(name):
    return json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))


def validator(name):
    return Draft202012Validator(published(name), format_checker=Draft202012Validator.FORMAT_CHECKER)


if __name__ == "__main__":
    for name in RECORDS:
        (FOLDER / f"{name}.json").write_text(json.dumps(generated(name), indent=2) + "\n", encoding="utf-8")
