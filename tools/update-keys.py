#!/usr/bin/python3
"""Rewrites the JSON Schemas and the manuals' lists of keys from the tables in common/manifest.

In a manual, a list lies between the comments "keys: NAME" and "end of keys". NAME is the path of an object,
such as manifest.services.restart, or the path of a section in it, such as manifest.confinement.
"""
import argparse
import json
import os
import re
import subprocess
import sys
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

sys.dont_write_bytecode = True
from key_schemas import SHAPES, Key, document_schema, listed, sentence, with_unit  # noqa: E402

TOP = Path(__file__).resolve().parent.parent
PAGES = {"manifest": "docs/manifests.md", "config": "docs/configuration.md"}
POWERS = {-2**31: "-2^31", 2**31 - 1: "2^31-1", 2**32 - 2: "2^32-2", 2**32 - 1: "2^32-1", 10**12: "10^12",
          2**53 - 1: "2^53-1"}
JSON_COLUMNS = 110


def sections(path: str, keys: list[Key]) -> Iterator[tuple[str, Key]]:
    """Each key with the name of its list. The manuals explain $schema in prose."""
    section = path
    for key in keys:
        section = f"{path}.{key.section}" if key.section else section
        if key.name != "$schema":
            yield section, key
        yield from sections(f"{path}.{key.name}", key.keys)


def values(key: Key) -> str:
    if key.kind == "bool":
        return "boolean"
    if key.kind in ("number", "bytes", "duration"):
        low, high = (POWERS.get(bound, with_unit(bound) if key.kind == "bytes" else bound)
                     for bound in (key.min, key.max))
        unit = " bytes" if key.kind == "bytes" else ""
        return f"{low} to {high}{unit}" + (', or `"infinity"`' if key.infinity else "")
    if key.keys or key.format == "rlimits":
        return {"objects": "array of objects", "named_objects": "object of objects"}.get(key.kind, "object")
    if key.choices:
        names = listed([f"`{choice}`" for choice in key.choices]) if len(key.choices) < 10 else "names"
        return f"array of {names}" if key.kind == "choices" else names
    noun = SHAPES[key.format][0]
    return f"array of {noun}s" if key.kind == "strings" else noun


def default(key: Key) -> str:
    if key.default is None:
        return key.absent or ("required" if key.required else "" if key.kind == "object" else "none")
    text = f"`{key.default}`" if key.kind == "choice" else json.dumps(key.default).strip('"')
    return f"{text}, but required if the object is written" if key.required else text


def markdown(keys: list[Key]) -> str:
    columns: dict[str, Callable[[Key], str]] = {
        "key": lambda key: f"`{key.name}`",
        "for": lambda key: ", ".join(f"`{runtime}`" for runtime in key.runtimes) or "all",
        "values": values,
        "default": default,
        "meaning": lambda key: key.meaning,
    }
    if not any(key.runtimes for key in keys):
        del columns["for"]
    rows = [list(columns), *([cell(key) for cell in columns.values()] for key in keys)]
    lines = [f"| {' | '.join(row)} |\n" for row in rows]
    return "\n" + lines[0] + "|---" * len(columns) + "|\n" + "".join(lines[1:]) + "\n"


def scdoc(keys: list[Key]) -> str:
    def marked(text: str) -> str:
        return re.sub("`(.*?)`", r"*\1*", re.sub(r"\*|\b_|_\b", r"\\\g<0>", text))

    entries = []
    for key in keys:
        words = [sentence(key.meaning)]
        if key.runtimes:
            words.append(f"For the runtime {listed([f'`{runtime}`' for runtime in key.runtimes])}.")
        if text := default(key):
            words.append(f"R{text[1:]}." if text.startswith("required") else f"Default: {text}.")
        body = textwrap.fill(marked(" ".join(words)), 84, initial_indent="\t", subsequent_indent="\t",
                             break_long_words=False, break_on_hyphens=False)
        entries.append(f"*{key.name}* ({marked(values(key))})\n{body}\n")
    return "\n".join(entries)


def manual(file: str, lists: dict[str, list[Key]], comment: str, render: Callable[[list[Key]], str]) -> str:
    text = (TOP / file).read_text()
    end = comment.format("end of keys") + "\n"
    for name, keys in lists.items():
        before, begin, rest = text.partition(comment.format(f"keys: {name}") + "\n")
        if end not in rest:
            sys.exit(f"{file} has no place for the keys of {name}. Add these lines where they belong:\n"
                     f"{comment.format(f'keys: {name}')}\n{end}")
        text = before + begin + render(keys) + rest[rest.index(end):]
    return text


def json_text(value: Any, indent: str = "", taken: int = 0) -> str:
    """Keeps on one line whatever fits there."""
    flat, inner = json.dumps(value), indent + "  "
    if len(indent) + taken + len(flat) < JSON_COLUMNS or not isinstance(value, (dict, list)):
        return flat
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + json_text(item, inner) for item in value) + f"\n{indent}]"
    members = (f'{inner}"{name}": {json_text(item, inner, len(name) + 4)}' for name, item in value.items())
    return "{\n" + ",\n".join(members) + f"\n{indent}}}"


def outputs(dump: Path) -> Iterator[tuple[str, str]]:
    tables = json.loads(subprocess.check_output([dump.absolute()]),
                        object_hook=lambda fields: Key(**fields) if "kind" in fields else fields)
    for kind, keys in tables.items():
        lists: dict[str, list[Key]] = {}
        for name, key in sections(kind, keys):
            lists.setdefault(name, []).append(key)
        man_page = f"docs/activityd-{kind}.5.scd"
        yield f"interfaces/{kind}.schema.json", json_text(document_schema(kind, keys)) + "\n"
        yield PAGES[kind], manual(PAGES[kind], lists, "<!-- {} -->", markdown)
        yield man_page, manual(man_page, lists, "; {}", scdoc)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="write nothing, and fail if a file is stale")
    parser.add_argument("--dump", type=Path, help="a built dump-keys; by default it is built first, in "
                        "$ACTIVITYD_BUILD or in build")
    arguments = parser.parse_args()

    if not arguments.dump:
        build = Path(os.environ.get("ACTIVITYD_BUILD", TOP / "build"))
        if subprocess.call(["ninja", "-C", build, "tools/dump-keys"]) != 0:
            return 1
        arguments.dump = build / "tools/dump-keys"

    stale = {file: text for file, text in outputs(arguments.dump) if (TOP / file).read_text() != text}
    for file, text in stale.items():
        if arguments.check:
            print(f"{file} does not match the tables of keys. Run tools/update-keys.py.", file=sys.stderr)
        else:
            (TOP / file).write_text(text)
            print(f"Updated {file}.")
    return 1 if stale and arguments.check else 0


if __name__ == "__main__":
    sys.exit(main())
