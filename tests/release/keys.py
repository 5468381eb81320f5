"""Manifests and configurations that try each key of a schema at its bounds, whatever the schema's shape."""
import copy
import json
import subprocess

ANY_NAME = "org.example.least.Name"  # for a key that the writer chooses
UNITS = {"K": 10, "M": 20, "G": 30, "T": 40}


def schema_of(folder, kind):
    return json.loads((folder / f"{kind}.schema.json").read_text())


def rules(root, part=None, path=()):
    """Yields each path with each rule that the schema has for it. An array's items are at index 0."""
    part = root if part is None else part
    if not isinstance(part, dict):
        return
    while "$ref" in part:
        target = root
        for step in part["$ref"].split("/")[1:]:
            target = target[step]
        part = {**target, **{key: value for key, value in part.items() if key != "$ref"}}
    yield path, part
    limits = {key: part[key] for key in ("minimum", "maximum") if key in part}
    for other in (*part.get("anyOf", ()), *part.get("oneOf", ()), *part.get("allOf", ())):
        yield from rules(root, {**other, **limits}, path)
    for key, inner in (*part.get("properties", {}).items(), (0, part.get("items")),
                       (ANY_NAME, part.get("additionalProperties"))):
        if inner:
            yield from rules(root, inner, (*path, key))


def defaults(schema):
    def plain(value):
        sized = isinstance(value, str) and value[:-1].isdigit() and value[-1] in UNITS
        return int(value[:-1]) << UNITS[value[-1]] if sized else value

    return {path: plain(rule["default"]) for path, rule in rules(schema) if "default" in rule}


def edges(rule):
    yield from rule.get("enum", ())
    yield from (rule[key] for key in ("const", "default", "minimum", "maximum") if key in rule)
    if rule.get("type") == "boolean":
        yield from (False, True)
    if "maxLength" in rule:
        yield {"letters": rule["maxLength"]}
    if "KMGT" in rule.get("pattern", ""):
        yield from (f"4{unit}" for unit in UNITS)


def document(base, path, value):
    """A copy of base with the value at path. {"letters": N} stands for a name of that length.

    None if the path leads into an array where base has a single value.
    """
    if isinstance(value, dict):
        value = "a." + "a" * (value["letters"] - 2)
    inner = result = copy.deepcopy(base)
    for key, following in zip(path, path[1:]):
        if key == 0 and not inner:
            inner.append({})
        inner = inner[0] if key == 0 else inner.setdefault(key, [] if following == 0 else {})
    if path[-1] != 0:
        inner[path[-1]] = value
    elif isinstance(inner, list):
        inner[:1] = [value]
    else:
        return None
    return result


def verdicts(reader, folder, kind, documents):
    """What tests/integration/check-json says of each: "ok", or an error."""
    names = [f"{number}.json" for number in range(len(documents))]
    for name, content in zip(names, documents):
        (folder / name).write_text(json.dumps(content))
    said = subprocess.check_output([reader, kind, *names], cwd=folder, text=True).split("\0")[:-1]
    assert len(said) == len(documents)
    return said
