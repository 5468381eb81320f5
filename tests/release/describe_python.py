"""Prints the public names of the package activity as JSON, with their kinds, values and parameters."""
import dataclasses
import enum
import inspect
import json

import activity

# Python writes these, and may write them differently in its next version.
GENERATED = {"__repr__", "__getnewargs__", "__setattr__", "__delattr__", "__replace__"}


def is_public(name):
    return not name.startswith("_") or (name.endswith("__") and name not in GENERATED)


def is_ours(kind):
    return kind.__module__.partition(".")[0] == "activity"


def parameters(function):
    def default(value):
        return repr(int(value) if isinstance(value, enum.IntFlag | enum.IntEnum) else value)

    return [[each.name, each.kind.name, None if each.default is each.empty else default(each.default)]
            for each in inspect.signature(function).parameters.values()]


def describe(name, value):
    if inspect.isclass(value):
        yield name, {"kind": "class", "bases": [base.__name__ for base in value.__mro__[1:-1]
                                                if not base.__name__.startswith("_")]}
        if issubclass(value, enum.Enum):
            for key, member in value.__members__.items():
                yield f"{name}.{key}", {"kind": "constant", "value": member.value}
            return
        members = {}
        for base in filter(is_ours, reversed(value.__mro__)):
            members.update({**dict.fromkeys(inspect.get_annotations(base)), **vars(base)})
        for key, member in members.items():
            member = getattr(member, "__func__", member)
            if inspect.isfunction(member):
                # A program calls the constructors of values and errors, but no constructor of a handle.
                if is_public(key) and (key != "__init__" or is_constructed(value)):
                    yield from describe(f"{name}.{key}", member)
            elif not key.startswith("_"):
                yield f"{name}.{key}", {"kind": "attribute"}
    elif inspect.isfunction(value):
        yield name, {"kind": "coroutine" if inspect.iscoroutinefunction(value) else "function",
                     "parameters": parameters(value)}
    elif isinstance(value, int | str):
        yield name, {"kind": "constant", "value": value}
    else:
        yield name, {"kind": "object"}


def is_constructed(kind):
    return dataclasses.is_dataclass(kind) or issubclass(
        kind, (Exception, activity.Context, activity.Fd, activity.Object, activity.Application))


print(json.dumps({key: facts for name in activity.__all__
                  for key, facts in describe(name, getattr(activity, name))}))
