"""The values that travel over D-Bus, and the signatures that annotations stand for."""

from __future__ import annotations

import os
from collections import abc
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, get_args, get_origin


@dataclass(frozen=True)
class Signature:
    """Gives a D-Bus type outright: Annotated[list[str], Signature("ao")]."""

    text: str


Byte = Annotated[int, Signature("y")]
Int16 = Annotated[int, Signature("n")]
UInt16 = Annotated[int, Signature("q")]
Int32 = Annotated[int, Signature("i")]
UInt32 = Annotated[int, Signature("u")]
Int64 = Annotated[int, Signature("x")]
UInt64 = Annotated[int, Signature("t")]
ObjectPath = Annotated[str, Signature("o")]


class Fd:
    """Owns a file descriptor, and closes it when dropped. Sending it sends a duplicate."""

    __slots__ = ("_fd",)

    def __init__(self, fd: int) -> None:
        self._fd = fd

    def fileno(self) -> int:
        if self._fd < 0:
            raise ValueError("the descriptor is closed")
        return self._fd

    def detach(self) -> int:
        """Hands the descriptor to the caller, as for open() or socket.socket(fileno=...)."""
        fd, self._fd = self.fileno(), -1
        return fd

    def close(self) -> None:
        if self._fd >= 0:
            os.close(self.detach())

    __del__ = close

    def __enter__(self) -> Fd:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Fd({self._fd})"


_SIMPLE: dict[type, str] = {bool: "b", int: "x", float: "d", str: "s", bytes: "ay", bytearray: "ay", Fd: "h"}


class Variant(NamedTuple):
    """A value with its D-Bus type, for where the type that Variant.of() picks will not do."""

    signature: str
    value: Any

    @staticmethod
    def of(value: object) -> Variant:
        return value if isinstance(value, Variant) else Variant(_signature_of_value(value), value)


def _signature_of_value(value: object) -> str:
    if isinstance(value, Variant):
        return "v"
    for kind, signature in _SIMPLE.items():
        if isinstance(value, kind):
            return "t" if isinstance(value, int) and value >= 1 << 63 else signature
    if isinstance(value, abc.Mapping):
        return f"a{{{_signature_of_value(next(iter(value), ''))}v}}"
    if isinstance(value, tuple) and value:
        return f"({''.join(map(_signature_of_value, value))})"
    if isinstance(value, (list, tuple, abc.Set)):
        signatures = set(map(_signature_of_value, value)) or {"s"}
        return "a" + (signatures.pop() if len(signatures) == 1 else "v")
    raise TypeError(f"{type(value).__name__} has no D-Bus type; wrap the value in activity.Variant")


def signature_of(annotation: Any) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        given = [extra.text for extra in arguments[1:] if isinstance(extra, Signature)]
        return given[-1] if given else signature_of(arguments[0])
    if annotation in (Any, object, Variant):
        return "v"
    if annotation in _SIMPLE:
        return _SIMPLE[annotation]
    if origin in (dict, abc.Mapping) and arguments:
        return f"a{{{signature_of(arguments[0])}{signature_of(arguments[1])}}}"
    if (origin in (list, abc.Sequence, abc.Iterable) and arguments) or arguments[1:] == (...,):
        return "a" + signature_of(arguments[0])
    if origin is tuple and arguments:
        return f"({''.join(map(signature_of, arguments))})"
    raise TypeError(f"{annotation!r} has no D-Bus type")


def mentions_variant(annotation: Any) -> bool:
    return annotation is Variant or any(map(mentions_variant, get_args(annotation)))


def microseconds(seconds: float) -> int:
    """A span as D-Bus has it. One that is over already is 0, and one that is too long is the longest."""
    if seconds != seconds:
        raise ValueError("NaN is not a span of time")
    return round(min(max(seconds * 1_000_000, 0), 2**64 - 1))


def split_signature(signature: str) -> list[str]:
    """Its complete types: "sa{sv}" gives ["s", "a{sv}"]."""
    types, start, depth = [], 0, 0
    for end, character in enumerate(signature, 1):
        depth += (character in "({") - (character in ")}")
        if depth == 0 and character != "a":
            types.append(signature[start:end])
            start = end
    if start != len(signature) or signature.strip("ybnqiuxtdsoghva(){}"):
        raise ValueError(f"{signature!r} is not a valid D-Bus signature")
    return types
