"""The installed JSON Schemas, the readers and the manuals describe the same files."""
import copy
import json
import re
import subprocess

import jsonschema
import pytest

VALUES = [None, True, False, -1, 0, 1, 1.5, 5000.0, 2**31, 2**32, 10**12 + 1, 2**53, "", "word", "a.b", "a b",
          "/a", ":a", "a/*", "a\x01", "64M", "infinity", "job", [], ["a"], [1, 2], {}, {"a": "b"}]

# Rules about two values at once, and the range of a size with a unit, are left to the readers.
BEYOND_THE_SCHEMAS = re.compile("|".join([
    "could be another package's process", "only under its own name", 'nothing in "preload"',
    '"read_only_system", which is not set', 'is less than "delay_ms"', "soft limit is above",
    'is more than "window_ms"', "the range must not include", "only bound, never started",
    "cannot serve", "a unit takes this from its own file", "only through a direct channel",
    "only a Unix socket can be reached", r'number of bytes .* found the string "64M"',
]))


def load_schema(tree, kind):
    schema = json.loads((tree.prefix / f"share/activityd/schemas/{kind}.schema.json").read_text())
    jsonschema.Draft202012Validator.check_schema(schema)
    return schema


def defaults_of(schema):
    return {key: defaults_of(part) if "properties" in part else part["default"]
            for key, part in schema["properties"].items() if "properties" in part or "default" in part}


def samples(tree, kind):
    if kind == "config":
        config = defaults_of(load_schema(tree, kind))
        config["pressure"]["file"] = "/proc/pressure/memory"
        return [{"$schema": "config.schema.json", **config}]
    return [json.loads(file.read_text())
            for file in sorted((tree.source / "tests/fuzz/corpus/manifest").glob("*.json"))]


def read(tree, folder, kind, documents):
    """The reader's verdict on each document."""
    names = [f"{number}.json" for number in range(len(documents))]
    for name, document in zip(names, documents):
        (folder / name).write_text(json.dumps(document))
    output = subprocess.check_output([tree.build / "tests/integration/check-json", kind, *names], cwd=folder)
    verdicts = output.decode().split("\0")[:-1]
    assert len(verdicts) == len(documents)
    return verdicts


def places(value, path=()):
    if not isinstance(value, (dict, list)):
        return
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
        yield (*path, key)
        yield from places(inner, (*path, key))


def changed(document, path, *value):
    """A copy with that value at path, or with nothing there."""
    inner = document = copy.deepcopy(document)
    for key in path[:-1]:
        inner = inner[key]
    if value:
        inner[path[-1]] = value[0]
    else:
        del inner[path[-1]]
    return document


def reduced(sample, path):
    """Without the keys that have no bearing on path, since validating them again and again is slow."""
    needed = {"package", "runtime", "library", "module", "command", "bus_name", "preload", "read_only_system"}
    kept = {key: value for key, value in sample.items() if key in needed or key == path[0]}
    if "services" in sample:
        kept["services"] = [service if path[:2] == ("services", index) else {"name": service["name"]}
                            for index, service in enumerate(sample["services"])]
    return kept


def key_sets(schema):
    """The keys of each object in the schema that allows no others."""
    if isinstance(schema, dict):
        if schema.get("additionalProperties") is False:
            yield frozenset(schema["properties"])
        for part in schema.values():
            yield from key_sets(part)


@pytest.mark.parametrize("kind", ["manifest", "config"])
def test_schema_and_reader_agree_on_every_change(tree, tmp_path, kind):
    validator = jsonschema.Draft202012Validator(load_schema(tree, kind))
    originals = samples(tree, kind)
    assert set(read(tree, tmp_path, kind, originals)) == {"ok"}

    cases = [(path, value, changed(reduced(sample, path), path, *value))
             for sample in originals for path in places(sample) for value in [(), *zip(VALUES)]]
    cases += [((key,), (value,), {**sample, key: value})
              for sample in originals for other in originals for key, value in other.items()]
    verdicts = read(tree, tmp_path, kind, [document for _, _, document in cases])

    disagreements = [(path, value, verdict) for (path, value, document), verdict in zip(cases, verdicts)
                     if not BEYOND_THE_SCHEMAS.search(verdict)
                     and validator.is_valid(document) != (verdict == "ok")]
    assert not disagreements


@pytest.mark.parametrize("kind", ["manifest", "config"])
def test_schema_and_reader_know_the_same_keys(tree, tmp_path, kind):
    documents = [changed(sample, (*path[:-1], "qqqqqqqq"), "")
                 for sample in samples(tree, kind) for path in places(sample) if isinstance(path[-1], str)]
    listed = [verdict.partition("expected one of: ")[2] for verdict in read(tree, tmp_path, kind, documents)]
    assert {frozenset(keys.split(", ")) for keys in listed if keys} == set(key_sets(load_schema(tree, kind)))


def test_schema_and_reader_know_the_same_capabilities(tree, tmp_path):
    [verdict] = read(tree, tmp_path, "manifest", [{**samples(tree, "manifest")[0], "capabilities": ["?"]}])
    known = load_schema(tree, "manifest")["properties"]["capabilities"]["items"]["enum"]
    assert verdict.endswith(": " + ", ".join(known))


@pytest.mark.parametrize("kind, page", [("manifest", "manifests.md"), ("config", "configuration.md")])
def test_every_key_is_documented(tree, kind, page):
    keys = set().union(*key_sets(load_schema(tree, kind)))
    for file, mark in ((page, "`"), (f"activityd-{kind}.5.scd", "*")):
        text = (tree.source / "docs" / file).read_text().replace("\\_", "_")
        assert {key for key in keys if f"{mark}{key}{mark}" not in text} == set(), file


def test_the_examples_are_valid(tree, tmp_path):
    manual = (tree.source / "docs/manifests.md").read_text()
    documents = [json.loads(block) for block in re.findall(r"```json\n(.*?)```", manual, re.DOTALL)]
    documents += [json.loads(file.read_text()) for file in tree.examples.glob("*.json")]
    assert set(read(tree, tmp_path, "manifest", documents)) == {"ok"}
    for document in documents:
        jsonschema.validate(document, load_schema(tree, "manifest"))
