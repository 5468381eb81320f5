"""Makes a JSON Schema from a table of keys."""
from __future__ import annotations

from dataclasses import dataclass
from typing import Any

Schema = dict[str, Any]
MAX_EXACT_NUMBER = 2**53 - 1
MAX_MILLISECONDS = 10**12


@dataclass
class Key:
    """A Key of common/manifest/keys.h, as dump-keys prints it."""
    name: str
    meaning: str
    kind: str
    format: str
    absent: str
    section: str
    fallback: int
    min: int
    max: int
    required: bool
    infinity: bool
    runtimes: list[str]
    choices: list[str]
    keys: list[Key]

    @property
    def default(self) -> bool | int | str | None:
        """The default as a file would write it. A fallback outside the range is no value."""
        if self.kind == "bool":
            return bool(self.fallback)
        if self.kind == "choice":
            return self.choices[self.fallback - self.min]
        if self.infinity and self.fallback == -1:
            return "infinity"
        if self.kind in ("number", "bytes", "duration") and self.min <= self.fallback <= self.max:
            return with_unit(self.fallback) if self.kind == "bytes" else self.fallback
        return None


def with_unit(size: int) -> int | str:
    for shift, unit in ((40, "T"), (30, "G"), (20, "M"), (10, "K")):
        if size and size % (1 << shift) == 0:
            return f"{size >> shift}{unit}"
    return size


def ref(name: str) -> Schema:
    return {"$ref": f"#/$defs/{name}"}


def array(items: Schema) -> Schema:
    return {"type": "array", "items": items}


def integer(low: int, high: int) -> Schema:
    return {"type": "integer", "minimum": low, "maximum": high}


def string(pattern: str) -> Schema:
    return {"type": "string", "pattern": pattern}


NAME = r"[A-Za-z0-9_][A-Za-z0-9_-]*(\.[A-Za-z0-9_][A-Za-z0-9_-]*)*"
IDENTIFIER = r"[A-Za-z_\u00a0-\uffff][\w\u00a0-\uffff]*"
PRINTABLE = r"[^\u0000-\u001f\u007f-\u009f]"

DEFINITIONS: dict[str, Schema] = {
    "name": {**string(f"^{NAME}$"), "maxLength": 255},
    "line": {**string(f"^{PRINTABLE}+$"), "maxLength": 4095},
    "module": {**string(rf"^{IDENTIFIER}(\.{IDENTIFIER})*$"), "not": {"pattern": r"\.py$"}},
    "account": {"anyOf": [ref("line"), integer(0, 2**32 - 2)]},
    "milliseconds": integer(0, MAX_MILLISECONDS),
    "size": {"anyOf": [integer(1, MAX_EXACT_NUMBER), string("^0*[1-9][0-9]*[KMGT]$")]},
    "rlimit_value": {"anyOf": [integer(0, MAX_EXACT_NUMBER), {"const": "infinity"}]},
    "rlimit": {"anyOf": [ref("rlimit_value"), {"description": "The soft limit and the hard one.",
                                               **array(ref("rlimit_value")), "minItems": 2, "maxItems": 2}]},
}

# The shapes that AS_STRING, AS_STRINGS and AS_CUSTOM name: what the manuals call each, and its schema.
# tests/integration/test_schemas.py holds these to the C functions that read them.
SHAPES: dict[str, tuple[str, Schema]] = {
    "absolute_path": ("absolute path", string(f"^/{PRINTABLE}*$")),
    "account": ("name or id", ref("account")),
    "accounts": ("array of names or ids", array(ref("account"))),
    "anything": ("anything", {}),
    "bus_name": ("bus name", {**string(r"^[A-Za-z_-][A-Za-z0-9_-]*(\.[A-Za-z_-][A-Za-z0-9_-]*)+$"),
                              "maxLength": 255}),
    "command": ("array of strings",
                {**array({"type": "string"}), "minItems": 1, "prefixItems": [ref("line")]}),
    "directory": ("name", {**ref("name"), "not": {"enum": ["activityd", "activityd-uids"]}}),
    "environment": ("object of strings", {
        "type": "object",
        "propertyNames": {
            "pattern": "^[A-Za-z_][A-Za-z0-9_]*$",
            "not": {"enum": ["ACTIVITYD_HOST_ADDRESS", "ACTIVITYD_HOST_TOKEN", "ACTIVITYD_BUS",
                             "ACTIVITYD_PACKAGE"]},
        },
        "additionalProperties": {"type": "string"},
    }),
    "line": ("string", ref("line")),
    "lines": ("array of strings", array(ref("line"))),
    "mime_type": ("string", string(r"^(\*/\*|[A-Za-z0-9!#$&^_+.-]+/(\*|[A-Za-z0-9!#$&^_+.-]+))$")),
    "module": ("module name", ref("module")),
    "object_path": ("object path", string("^(/|(/[A-Za-z0-9_]+)+)$")),
    "package_name": ("name", {**ref("name"), "maxLength": 128}),
    "permission": ("name", ref("name")),
    "process": ("string", string(f"^({NAME})?:{NAME}$|^{NAME}$")),
    "scheme": ("string", string("^[A-Za-z][A-Za-z0-9+.-]*$")),
    "service_name": ("name", {**ref("name"), "maxLength": 100}),
    "socket_address": ("address",
                       string(rf"^(([0-9.]+|\[[0-9A-Fa-f:.]+\]):[1-9][0-9]{{0,4}}|/{PRINTABLE}{{1,106}})$")),
    "unit": ("unit name", {**string(r"^[A-Za-z0-9:_.\\@-]*[A-Za-z0-9:_.\\-]\.service$"), "maxLength": 255}),
    "used_permission": ("name", {**ref("name"), "pattern": r"\.|^FOREGROUND_SERVICE$"}),
}

HEADINGS = {
    "manifest": ("activityd package manifest",
                 "One package and its services. See activityd-manifest(5). The daemon also checks how values "
                 "relate to each other and to the machine."),
    "config": ("activityd configuration", "The daemon's config.json. See activityd-config(5)."),
}


def sentence(text: str) -> str:
    return text if text.endswith(".") else text + "."


def listed(words: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def closed_object(properties: Schema) -> Schema:
    return {"type": "object", "additionalProperties": False, "properties": properties}


def object_schema(keys: list[Key]) -> Schema:
    required = [key.name for key in keys if key.required and not key.runtimes]
    return {**closed_object({key.name: key_schema(key) for key in keys}),
            **({"required": required} if required else {})}


def value_schema(key: Key) -> Schema:
    if key.kind == "bool":
        return {"type": "boolean"}
    if key.kind == "number":
        return integer(key.min, key.max)
    if key.kind in ("bytes", "duration"):
        name = "size" if key.kind == "bytes" else "milliseconds"
        usual = (1, MAX_EXACT_NUMBER) if key.kind == "bytes" else (0, MAX_MILLISECONDS)
        bounds = zip(("minimum", "maximum"), (key.min, key.max), usual)
        return {**ref(name), **{word: bound for word, bound, implied in bounds if bound != implied}}
    if key.kind == "choices":
        return array({"enum": key.choices})
    if key.format == "rlimits":
        return closed_object({name: ref("rlimit") for name in key.choices})
    if key.choices:
        return {"enum": key.choices}
    if key.kind == "object":
        return object_schema(key.keys)
    if key.kind == "objects":
        return array(object_schema(key.keys))
    if key.kind == "named_objects":
        return {"type": "object", "propertyNames": ref("name"),
                "additionalProperties": object_schema(key.keys)}
    shape = SHAPES[key.format][1]
    return array(shape) if key.kind == "strings" else shape


def key_schema(key: Key) -> Schema:
    words = [sentence(key.meaning)]
    if key.runtimes:
        words.append(f"For the runtime {listed(key.runtimes)}.")
    if key.absent:
        words.append(f"Default: {key.absent}.")
    value = value_schema(key)
    return {"description": " ".join(words).replace("`", ""),
            **({"anyOf": [value, {"const": "infinity"}]} if key.infinity else value),
            **({} if key.default is None else {"default": key.default})}


def runtime_rules(package: list[Key]) -> list[Schema]:
    """Says which keys of the package and of its services each runtime needs, and which it refuses."""
    by_name = {key.name: key for key in package}
    rules = []
    for keys in (package, by_name["services"].keys):
        def placed(rule: Schema) -> Schema:
            return rule if keys is package else {"properties": {"services": {"items": rule}}}

        for runtimes in dict.fromkeys(tuple(key.runtimes) for key in keys if key.runtimes):
            own = [key for key in keys if tuple(key.runtimes) == runtimes]
            required = [key.name for key in own if key.required]
            condition: Schema = {"properties": {"runtime": {"enum": list(runtimes)}}}
            if by_name["runtime"].default not in runtimes:
                condition["required"] = ["runtime"]
            rules.append({"if": condition, **({"then": placed({"required": required})} if required else {}),
                          "else": placed({"properties": {key.name: False for key in own}})})
    return rules


def document_schema(kind: str, keys: list[Key]) -> Schema:
    title, description = HEADINGS[kind]
    schema: Schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": title,
                      "description": description, **object_schema(keys)}
    if kind == "manifest":
        schema["dependentRequired"] = {"object_path": ["bus_name"]}
        schema["allOf"] = [*runtime_rules(keys), {
            "if": {"properties": {"runtime": {"const": "python"}}, "required": ["runtime"]},
            "then": {"properties": {"preload": {"items": ref("module")}}},
        }]

    used: Schema = {}
    while wanted := {name: definition for name, definition in DEFINITIONS.items()
                     if name not in used and repr(ref(name)["$ref"]) in repr((schema, used))}:
        used.update(wanted)
    return {**schema, "$defs": used}
