"""Describes what an installed tree offers to programs, and what a later tree has taken away of that."""
import json
import os
import re
import subprocess
from xml.etree import ElementTree

from releases import HERE, run

# A value for each placeholder in --help that does not take just any word.
SAMPLES = {
    "KEY[:TYPE]=VALUE": ["key:u=1"], "JSON": ["{}"], "KEY TEXT": ["key", "text"], "KEY INT": ["key", "1"],
    "KEY LONG": ["key", "4294967296"], "KEY FLOAT": ["key", "0.5"], "KEY BOOL": ["key", "true"],
    "SECONDS": ["infinity"], "COUNT": ["1"], "": [],
    "FLAG,...": ["auto-create,not-foreground,above-client,allow-oom-management,waive-priority,important,"
                 "not-perceptible"],
}


def lost(released, current):
    """The entries that are gone or changed, each with what it was and what it is."""
    return {key: (value, current.get(key)) for key, value in released.items() if current.get(key) != value}


def symbols(tree):
    """The soname, and each exported symbol with its version. The private ones are the zygote's."""
    library = tree.libdir / "libactivity.so"
    soname = re.search(r"\(SONAME\).*\[(.*)\]", run("readelf", "--dynamic", library))[1]
    rows = [line.split() for line in run("nm", "--dynamic", "--defined-only", library).splitlines()]
    return [soname, *sorted(name.replace("@@", "@") for _, kind, name in rows
                            if kind != "A" and not name.endswith("_PRIVATE"))]


def header_check(header):
    """C that compiles only if <activity.h> still has all that this text of an earlier one has."""
    text = re.sub(r"/\*.*?\*/", "", header, flags=re.DOTALL).replace("\\\n", "")
    before = [f"#ifndef {name}\n#error {name} is gone\n#endif"
              for name in re.findall(r"(?m)^#define (\w+)\(", text)]
    text = re.sub(r'(?ms)^#ifdef __cplusplus.*?#endif|^#[^\n]*', "", text)
    # The typedefs without a body are repeated as they are, which C allows only for the same type.
    before += [f"extern {name} *has_{name};" for name in sorted(set(re.findall(r"\bActivity\w+", text)))]
    facts = [f"{name} == (long long)released_{name}" for name in re.findall(r"\b(ACTIVITY_\w+) =", text)]
    facts += [f"SAME_TYPE({name}, released_{name})"
              for name in sorted(set(re.findall(r"\b(activity_\w+)\(", text)))]

    def rename(match):
        kind, name, body = match.groups()
        if kind == "enum":
            facts.append(f"sizeof({name}) == sizeof(enum released_{name})")
        else:
            for declaration in body.split(";")[:-1]:
                field = (re.search(r"\(\*(\w+)\)", declaration) or re.search(r"(\w+)\s*$", declaration))[1]
                facts.append(f"offsetof({name}, {field}) == offsetof(struct released_{name}, {field})")
                facts.append(f"SAME_TYPE((({name} *)0)->{field}, ((struct released_{name} *)0)->{field})")
        return f"{kind} released_{name} {{{body}}};"

    text = re.sub(r"typedef (struct|enum) (\w+) \{(.*?)\} \2;", rename, text, flags=re.DOTALL)
    return "\n".join([
        "#include <activity.h>", "#include <stddef.h>",
        "#define SAME_TYPE(a, b) __builtin_types_compatible_p(__typeof__(a), __typeof__(b))", *before,
        re.sub(r"\b(activity|ACTIVITY)_", r"released_\1_", text),
        *(f'_Static_assert({fact}, "{fact}");' for fact in facts), ""])


def bus_members(folder):
    """What goes over the wire for each member in these XML files. Arguments' names do not."""
    members = {}
    for file in folder.glob("org.activityd.*.xml"):
        for interface in ElementTree.parse(file).iter("interface"):
            for member in interface:
                name = f"{member.tag} {interface.get('name')}.{member.get('name')}"
                if member.tag == "property":
                    members.update({f"{name} {access}": member.get("type")
                                    for access in ("read", "write") if access in member.get("access")})
                elif member.tag != "annotation":
                    default = "in" if member.tag == "method" else "out"
                    members[name] = [[argument.get("type") for argument in member.iter("arg")
                                      if argument.get("direction", default) == way] for way in ("in", "out")]
    return members


def python_api(tree):
    return json.loads(subprocess.check_output(["/usr/bin/python3", HERE / "describe_python.py"],
                                              env={**os.environ, **tree.python_environment}))


def still_callable(released, current):
    """Whether each call that fitted the released parameters means the same. Each is [name, kind, default]."""
    def by_position(parameters):
        return [name for name, kind, _ in parameters if kind.startswith("POSITIONAL")]

    now = {name: (kind, default) for name, kind, default in current}
    for name, kind, default in released:
        new_kind, new_default = now.pop(name, (None, None))
        if new_kind != kind and (new_kind != "POSITIONAL_OR_KEYWORD" or kind.startswith("VAR")):
            return False
        if default not in (None, new_default):
            return False
    return (by_position(current)[:len(by_position(released))] == by_position(released)
            and all(default is not None or kind.startswith("VAR") for kind, default in now.values()))


def lost_from_python(released, current):
    def fits(old, new):
        return (new is not None and all(new.get(key) == old.get(key) for key in ("kind", "value"))
                and set(old.get("bases", ())) <= set(new.get("bases", ()))
                and ("parameters" not in old or still_callable(old["parameters"], new.get("parameters", ()))))

    return {name: pair for name, pair in lost(released, current).items() if not fits(*pair)}


def flags_in(help_text):
    """Each flag in a --help, with arguments that it accepts."""
    flags = {}
    for short, name, placeholder in re.findall(r"(?m)^ +(?:(-\w), )?(--[\w-]+) ?((?:[A-Z[]\S* )*)",
                                               help_text):
        if placeholder.startswith("[="):
            flags.update({name: [], f"{name}=word": []})
        else:
            flags.update(dict.fromkeys(filter(None, (short, name)),
                                       SAMPLES.get(placeholder.strip(), ["word"])))
    return flags


def command_lines(tree):
    """The flags of each program and of each verb."""
    verbs = re.search(r"(?s)Commands:\n(.*?)\n\n", run(tree.bindir / "activityctl", "--help"))[1]
    commands = [["activityd"], ["activity-agent"], ["activityctl"],
                *(["activityctl", verb] for verb in re.findall(r"(?m)^  (\S+)", verbs))]
    return {" ".join([program, *verb]): {"--help": [], "--version": [],
                                         **flags_in(run(tree.bindir / program, *verb, "--help"))}
            for program, *verb in commands}
