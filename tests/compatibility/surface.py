"""Describes the public surface as a flat mapping, so that two releases can be compared name by name.

`local_surface` looks at whichever `ryu_mood_app` is on the path. Run as a script on a satisfaction log, this
file prints that and `report_surface`.
"""

import dataclasses
import enum
import importlib
import inspect
import json
import re
import sys
import tempfile
from pathlib import Path

import click
from prometheus_client.parser import text_string_to_metric_families

SHAPES = ["Campus", "Dumbbell", "FatTree", "Office", "ParkingLot", "Ring", "Shape", "Single", "TopoHub"]
# The documented names of each module; None stands for its `__all__`.
MODULES = {
    "ryu_mood_app.fairness": None,
    "ryu_mood_app.client": None,
    "ryu_mood_app.analysis": None,
    "topologies.shapes": SHAPES,
    "topologies.traffic": ["LabError", "Traffic", "send_capacities"],
}
# The documented methods of classes that have others too.
METHODS = {
    **{name: ["build", "add_switch", "add_host", "add_trunk", "example"] for name in SHAPES},
    "Traffic": ["__init__", "__enter__", "measure", "rates"],
    "Summary": ["overall"],
}
# The labels whose values a query may name.
CLOSED_LABELS = ("le", "state", "step")


def served_surface(mood):
    """Of a running controller. Some metrics are there only with a switch, and a port in use."""
    from ryu_mood_app.client import Client

    surface = rest_surface(mood.get("/openapi.json"))
    surface |= metric_surface(mood.request("GET", "/mood/metrics").body.decode())
    event = next(Client(mood.url, token=mood.token).events())
    return surface | {f"event {field}": {"same": [type(value).__name__]} for field, value in event.items()}


def report_surface(log):
    """The columns that a satisfaction log is turned into, in Python and in the report's files."""
    from ryu_mood_app.analysis import summarise, write_report

    (run,) = summarise([log])
    tables = {"overall()": run.overall(), "by_epoch": run.by_epoch, "by_user": run.by_user}
    with tempfile.TemporaryDirectory() as folder:
        write_report([run], folder, formats=[])
        for file in Path(folder).glob("*.csv"):
            tables[file.name] = file.read_text("utf-8-sig").splitlines()[0].split(",")
    return {f"column {table} {column}": {} for table, columns in tables.items() for column in columns}


def rest_surface(openapi):
    surface = {}
    for path, methods in openapi["paths"].items():
        for method, operation in methods.items():
            route = f"{method.upper()} {path}"
            surface[f"route {route}"] = {"same": [operation["operationId"]]}
            for parameter in operation["parameters"]:
                name = f"request {route} {parameter['in']} {parameter['name']}"
                _add_schema(surface, openapi, name, parameter["schema"], parameter.get("required", False))
            for content in operation.get("requestBody", {}).get("content", {}).values():
                required = operation["requestBody"]["required"]
                _add_schema(surface, openapi, f"request {route} body", content["schema"], required)
            for status, reply in operation["responses"].items():
                if status.startswith("2"):
                    surface[f"status {route} {status}"] = {}
                    for content in reply.get("content", {}).values():
                        _add_schema(surface, openapi, f"reply {route} body", content["schema"])
    _add_schema(surface, openapi, "reply problem", openapi["components"]["schemas"]["Problem"])
    return surface


def _add_schema(surface, openapi, name, schema, required=False):
    """A request's entry lists what it `takes`, and a reply's what it `gives`: types, or a set's values."""
    if name.endswith(".receiving.receiving"):
        return  # a port's receiving side is a port's view again, and has no such side itself
    if "$ref" in schema:
        schema = openapi["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
    for option in schema.get("anyOf", []):
        _add_schema(surface, openapi, name, option, required)
    is_request = name.startswith("request")
    kinds = schema.get("type", [])
    kinds = [kinds] if isinstance(kinds, str) else kinds
    if "enum" in schema and not (is_request and kinds):
        kinds = [f"={value}" for value in schema["enum"]]
    entry, side = surface.setdefault(name, {}), "takes" if is_request else "gives"
    entry[side] = sorted({*entry.get(side, []), *kinds})
    if required and is_request:
        entry["required"] = True
    for field, inner in schema.get("properties", {}).items():
        _add_schema(surface, openapi, f"{name}.{field}", inner, field in schema.get("required", []))
    for key in ("items", "additionalProperties"):
        if isinstance(schema.get(key), dict):
            _add_schema(surface, openapi, f"{name}.*", schema[key])


def metric_surface(text):
    surface = {}
    for family in text_string_to_metric_families(text):
        for sample in family.samples if family.name.startswith("mood_") else ():
            surface[f"metric {sample.name}"] = {"same": [family.type, *sorted(sample.labels)]}
            for label in sample.labels.keys() & CLOSED_LABELS:
                surface[f"metric {sample.name} {label}={sample.labels[label]}"] = {}
    return surface


def local_surface():
    from ryu_mood_app import fairness
    from ryu_mood_app.cli import main
    from topologies.shapes import topos

    surface = dict(_command("command moodctl", main)) | dict(_options())
    surface |= {f"topology {name}": {} for name in topos}
    surface |= {f"rule {name}": {} for name in fairness.RULES}
    for module_name, names in MODULES.items():
        module = importlib.import_module(module_name)
        for name in names or module.__all__:
            if hasattr(module, name):
                surface |= _python(f"python {module_name}.{name}", getattr(module, name))
    return surface


def _options():
    """Each option's default, and the choices or the range that it names when it refuses a value."""
    from ryu_mood_app.hosting.config import settings_from
    from ryu_mood_app.model.settings import Settings, StartupError

    for field in dataclasses.fields(Settings):
        refusal = ""
        try:
            settings_from({field.name: "99999999999999"})
        except StartupError as error:
            refusal = str(error)
        if "has no option" in refusal:
            continue
        # A config file gives an enum by its value.
        default = field.default.value if isinstance(field.default, enum.Enum) else field.default
        entry = {} if default is dataclasses.MISSING else {"same": [repr(default)]}
        if choices := re.search(r"is not one of (.*)", refusal):
            entry["takes"] = [f"={choice}" for choice in choices[1].split(", ")]
        if ends := re.search(r"from (\d\S*) to (\d[\d.,e+]*)", refusal):
            entry["range"] = [float(end.replace(",", "")) for end in ends.groups()]
        yield f"option {field.name}", entry


def _command(name, command):
    yield name, {}
    arguments = [param for param in command.params if isinstance(param, click.Argument)]
    for param in command.params:
        entry = {"required": True} if param.required else {}
        if isinstance(param, click.Option):
            entry["same"] = ["flag" if param.is_flag else "value"]
        if isinstance(param.type, click.Choice):
            entry["takes"] = [f"={choice}" for choice in param.type.choices]
        words = [*param.opts, *param.secondary_opts]
        if param in arguments:
            words = [f"argument-{arguments.index(param) + 1}"]
        for word in words:
            yield f"{name} {word}", entry
            if param.multiple or param.nargs == -1:
                yield f"{name} {word} repeated", {}
            if param.envvar:
                yield f"{name} {word} from {param.envvar}", {}
    if isinstance(command, click.Group):
        for word in command.list_commands(None):
            yield from _command(f"{name} {word}", command.get_command(None, word))


def _python(name, value):
    yield name, {}
    if inspect.isclass(value):
        for field in getattr(value, "__struct_fields__", ()):
            yield f"{name}.{field}", {}
        for base in value.__mro__[1:]:
            if not base.__name__.startswith("_"):
                yield f"{name} is {base.__name__}", {}
        own = [word for word in vars(value) if word == "__init__" or not word.startswith("_")]
        for word in METHODS.get(value.__name__, own):
            if inspect.isfunction(method := getattr(value, word, None)):
                yield from _python(f"{name}.{word}", method)
    elif callable(value):
        for place, parameter in enumerate(inspect.signature(value).parameters.values()):
            if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
                continue
            ways = ["name"] if parameter.kind == parameter.KEYWORD_ONLY else ["name", f"place {place}"]
            if parameter.default is parameter.empty:
                yield f"{name} {parameter.name}", {"takes": ways, "required": True}
            elif callable(parameter.default):  # its repr differs from run to run
                yield f"{name} {parameter.name}", {"takes": ways}
            else:
                yield f"{name} {parameter.name}", {"takes": ways, "same": [repr(parameter.default)]}


def breaks(old, new):
    """What would stop a program that was written against the surface `old`, in words."""
    for name, was in old.items():
        if (now := new.get(name)) is None:
            yield f"{name} is gone"
            continue
        if "same" in was and was["same"] != now.get("same"):
            yield f"{name} was {was['same']} and is {now.get('same')}"
        if now.get("takes") and (lost := _beyond(was.get("takes", []), now["takes"])):
            yield f"{name} no longer takes {lost}"
        if "range" in was and "range" in now:
            (low, high), (new_low, new_high) = was["range"], now["range"]
            if new_low > low or new_high < high:
                yield f"{name} took {low:g} to {high:g}, and now takes {new_low:g} to {new_high:g}"
        # A stored format's version rises so that older releases refuse what they cannot enforce.
        is_closed = was.get("gives") and name != "reply GET /mood/v1/state body.version"
        # This reply only repeats the request, so a program gets no rule that it did not name.
        is_closed = is_closed and name != "reply PUT /mood/v1/rule body.rule"
        if is_closed and (gained := _beyond(now["gives"], was["gives"])):
            yield f"{name} may now give {gained}"
    for name, now in new.items():
        parent = name[: max(name.rfind(" "), name.rfind("."))]
        if now.get("required") and not old.get(name, {}).get("required") and parent in old:
            yield f"{name} is now required"


def _beyond(kinds, allowed):
    wider = {"integer": "number"}
    return [
        kind
        for kind in kinds
        if kind not in allowed and ("string" if kind[0] == "=" else wider.get(kind)) not in allowed
    ]


if __name__ == "__main__":
    print(json.dumps(local_surface() | report_surface(sys.argv[1])))
