"""JSON Schemas and an AsyncAPI document for the MQTT interface, made from the models that the daemon uses.

python -m meetpass.schemas docs/schemas
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import typer
from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from meetpass.messages import COMMANDS, REPORTS
from meetpass.payloads import OUTPUTS
from meetpass.payloads.models import SCHEMA_VERSION
from meetpass_engine.formats.text import write_atomically

_PARAMETERS = {
    "area": "The `area` in meetpass.toml.",
    "date": "The service day, such as 2030-01-07.",
    "train": "The train's id.",
    "part": "The part's number, from 1.",
    "station": "The station's id.",
    "from": "The id of the section's first station in the network file.",
    "to": "The id of its other station.",
}


class _Topic(NamedTuple):
    address: str
    """Under `meetpass/<area>/`."""
    models: tuple[type[BaseModel], ...]
    retained: bool = False

    @property
    def name(self) -> str:
        return "-".join(level for level in self.address.split("/") if not level.startswith("{"))


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: Any) -> dict[str, Any]:
        generated = super().model_schema(schema)
        if getattr(schema["cls"], "open_ended", False):
            generated.pop("additionalProperties", None)
        return generated


def documents() -> dict[str, str]:
    """The text of each file, by name."""
    found = {f"{topic.name}.schema.json": _json_schema(topic) for topic in _topics()}
    found["asyncapi.json"] = _asyncapi()
    return {
        name: json.dumps(document, indent=2, ensure_ascii=False) + "\n" for name, document in found.items()
    }


def _topics() -> Iterator[_Topic]:
    yield from (_Topic(f"in/{kind}", (model,)) for kind, model in REPORTS.items())
    yield _Topic("in/command", tuple(COMMANDS.values()))
    yield from (_Topic(address, (model,), retained) for address, (model, retained) in OUTPUTS.items())


def _definitions(models: list[type[BaseModel]], reference: str) -> dict[str, Any]:
    pairs: list[Any] = [(model, "validation") for model in models]
    definitions: dict[str, Any] = models_json_schema(
        pairs, ref_template=reference, schema_generator=_Generator
    )[1]["$defs"]
    return definitions


def _json_schema(topic: _Topic) -> dict[str, Any]:
    definitions = _definitions(list(topic.models), "#/$defs/{model}")
    if len(topic.models) == 1:
        body = definitions.pop(topic.models[0].__name__)
    else:
        body = {"oneOf": [{"$ref": f"#/$defs/{model.__name__}"} for model in topic.models]}
    schema = {"$schema": _Generator.schema_dialect, **body, "title": f"meetpass/{{area}}/{topic.address}"}
    return schema | ({"$defs": definitions} if definitions else {})


def _asyncapi() -> dict[str, Any]:
    topics = list(_topics())
    models = [model for topic in topics for model in topic.models]
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "Meetpass",
            "version": str(SCHEMA_VERSION),
            "description": "Reports and orders go in; a checked, revised timetable comes out.",
        },
        "defaultContentType": "application/json",
        "servers": {"broker": {"host": "127.0.0.1:1883", "protocol": "mqtt", "description": "`mqtt.url`"}},
        "channels": {topic.name: _channel(topic) for topic in topics},
        "operations": {topic.name: _operation(topic) for topic in topics},
        "components": {"schemas": _definitions(models, "#/components/schemas/{model}")},
    }


def _channel(topic: _Topic) -> dict[str, Any]:
    address = f"meetpass/{{area}}/{topic.address}"
    return {
        "address": address,
        "parameters": {
            name: {"description": _PARAMETERS[name]} for name in re.findall(r"\{(\w+)\}", address)
        },
        "messages": {
            model.__name__: {
                "summary": (model.__doc__ or "").splitlines()[0],
                "payload": {"$ref": f"#/components/schemas/{model.__name__}"},
            }
            for model in topic.models
        },
    }


def _operation(topic: _Topic) -> dict[str, Any]:
    incoming = topic.address.startswith("in/")
    return {
        "action": "receive" if incoming else "send",
        "channel": {"$ref": f"#/channels/{topic.name}"},
        "bindings": {"mqtt": {"qos": 1} if incoming else {"qos": 1, "retain": topic.retained}},
    }


def _write(folder: Path) -> None:
    """Write the JSON Schemas and the AsyncAPI document into FOLDER."""
    for name, text in documents().items():
        write_atomically(folder / name, text)


if __name__ == "__main__":
    typer.run(_write)
