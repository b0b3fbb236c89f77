"""Lists what programs can rely on, one line each. `tests.upkeep.freeze_release` saves the list."""

import dataclasses
import inspect
from importlib import import_module

import psycopg
import typer

from nightflow.cli import _build
from nightflow.config import Config, load_config
from nightflow.outputs.tag_list import tag_list
from tests.support.service import running, write_config

PACKAGES = ("nightflow", "nightflow.method", "nightflow_drivers", "nightflow_drivers.settings")
EVERY_OUTPUT = """
[brokers.b]
url = "mqtt://127.0.0.1"
[outputs.modbus]
[outputs.opcua]
[outputs.mqtt]
broker = "b"
[outputs.sparkplug]
broker = "b"
group = "g"
node = "n"
"""
ZONE = """
[channels.outlet]
kind = "flow"
unit = "m3/h"
[zones.north]
inflow = ["outlet"]
modbus_base = 0
"""


def commands(command, path="nightflow"):
    yield f"command {path}"
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    for position in range(len(arguments)):
        yield f"argument {path} {position + 1}"
    for option in command.params:
        if option.param_type_name == "option":
            yield from (f"flag {path} {flag}" for flag in (*option.opts, *option.secondary_opts))
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, f"{path} {name}")


def keys(schema, root, path, seen=()):
    """The paths in a JSON Schema, and the words that each accepts."""
    if not isinstance(schema, dict):
        return
    if (reference := schema.get("$ref")) and reference not in seen:
        target = root
        for step in reference.split("/")[1:]:
            target = target[step]
        yield from keys(target, root, path, (*seen, reference))
    for word in schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield f"{path} = {word}"
    for name, child in schema.get("properties", {}).items():
        yield f"{path}.{name}"
        yield from keys(child, root, f"{path}.{name}", seen)
    for child in (
        schema.get("additionalProperties"),
        *schema.get("patternProperties", {}).values(),
    ):
        yield from keys(child, root, f"{path}.*", seen)
    yield from keys(schema.get("items"), root, f"{path}[]", seen)
    for group in ("anyOf", "oneOf", "allOf", "prefixItems"):
        for child in schema.get(group, ()):
            yield from keys(child, root, path, seen)


def routes(openapi):
    for path, methods in openapi["paths"].items():
        for method, operation in methods.items():
            route = f"route {method.upper()} {path}"
            yield route
            for parameter in operation.get("parameters", ()):
                place = f"{route} {parameter['in']} {parameter['name']}"
                yield place
                yield from keys(parameter.get("schema"), openapi, place)
            bodies = {"body": operation.get("requestBody", {})} | operation["responses"]
            for name, body in bodies.items():
                for content in body.get("content", {}).values():
                    if name != "default":
                        yield from keys(content.get("schema"), openapi, f"{route} {name} ")


def python_names():
    for package in PACKAGES:
        module = import_module(package)
        for name in getattr(module, "__all__", ()):
            yield f"python {package}.{name}"
            yield from members(f"python {package}.{name}", getattr(module, name))


def members(place, thing):
    if inspect.isfunction(thing):
        for position, parameter in enumerate(inspect.signature(thing).parameters.values()):
            by_position = parameter.kind is not parameter.KEYWORD_ONLY
            yield f"{place}({parameter.name})"
            if by_position:
                yield f"{place}({parameter.name} at {position})"
    elif inspect.isclass(thing):
        fields = [*getattr(thing, "model_fields", ()), *inspect.get_annotations(thing)]
        if dataclasses.is_dataclass(thing):
            fields += [field.name for field in dataclasses.fields(thing)]
        yield from (f"{place}.{name}" for name in fields if not name.startswith("_"))
        for name, member in vars(thing).items():
            if inspect.isfunction(member) and not name.startswith("_"):
                yield from members(f"{place}.{name}", member)


def view_columns(database_url):
    with psycopg.connect(database_url) as connection:
        return [
            f"view {'.'.join(row[:3])} {row[3]}"
            for row in connection.execute(
                "SELECT table_schema, table_name, column_name, data_type "
                "FROM information_schema.columns JOIN information_schema.views "
                "USING (table_schema, table_name) "
                "WHERE table_schema NOT IN ('pg_catalog', 'information_schema')"
            )
        ]


def surface(folder, database_url):
    lines = [*commands(typer.main.get_command(_build(None))), *python_names()]
    schema = Config.model_json_schema()
    lines += keys(schema, schema, "key ")
    for tag in tag_list(load_config(write_config(folder / "tags", ZONE + EVERY_OUTPUT))):
        lines.append(f"tag {tag.protocol} {tag.tag} {tag.address} {tag.item} {tag.type}")
    with running(write_config(folder, ZONE, database_url)) as service:
        lines += routes(service.http.get("/openapi.json").json())
        metrics = service.http.get("/metrics").text.splitlines()
        lines += [f"metric {line.split()[2]}" for line in metrics if line.startswith("# TYPE")]
    return sorted({*lines, *view_columns(database_url)})
