"""Objects that clients can call, and the decorators that say how."""

from __future__ import annotations

import functools
import inspect
import typing
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, TypeVar, cast, overload

from . import _native
from ._errors import is_dotted_name
from ._types import Variant, mentions_variant, signature_of, split_signature

F = TypeVar("F", bound=Callable[..., Any])

# The kinds of member, as _native knows them.
METHOD, SIGNAL, READABLE, WRITABLE = "M", "S", "R", "W"

caller: ContextVar[int] = ContextVar("activity.caller", default=-1)


def caller_uid() -> int:
    """The uid of the client whose call is being served, in its method or in a task that this began."""
    if (uid := caller.get()) < 0:
        raise LookupError("no client's call is being served")
    return uid


@dataclass(frozen=True, eq=False)
class Member:
    kind: str
    name: str
    interface: str
    signature: str  # of the arguments, or of a property
    result: str
    n_results: int
    names: str  # of the arguments and results, each ended by NUL
    variants: int  # a bit for each argument whose variants keep their types
    attribute: str = ""


def _hints(function: Callable[..., Any]) -> dict[str, Any]:
    hints = getattr(function, "__annotations__", {})
    if any(isinstance(hint, str) for hint in hints.values()):
        return typing.get_type_hints(function, include_extras=True)
    return hints


def _annotated_type(function: Callable[..., Any], hints: dict[str, Any], name: str) -> str:
    try:
        return signature_of(hints[name])
    except (KeyError, TypeError) as error:
        cause = error if name in hints else "it has no annotation"
        raise TypeError(f"{function.__qualname__}(), {name}: {cause}; annotate it with a D-Bus type, or give "
                        "the decorator a signature") from None


def _result_types(function: Callable[..., Any], hints: dict[str, Any]) -> list[str]:
    if hints.get("return", ...) in (None, type(None)):
        return []
    whole = _annotated_type(function, hints, "return")
    fields = split_signature(whole[1:-1]) if whole[0] == "(" else []
    return fields if typing.get_origin(hints["return"]) is tuple and len(fields) > 1 else [whole]


def _declare(kind: str, function: Callable[..., Any], name: str | None, interface: str | None,
             signature: str | None, returns: str | None) -> Member:
    name = name or "".join(word[:1].upper() + word[1:] for word in function.__name__.split("_"))
    if not (name.isascii() and name.isidentifier()):
        raise ValueError(f"{name!r} is not a valid D-Bus member name")
    hints = _hints(function)
    if kind == READABLE:
        signature = signature or _annotated_type(function, hints, "return")
        if len(split_signature(signature)) != 1:
            raise TypeError(f"{function.__qualname__}(): a property has one type, not {signature!r}")
        return Member(kind, name, interface or "", signature, "", 0, "",
                      mentions_variant(hints.get("return")))

    code = inspect.unwrap(function).__code__
    parameters = code.co_varnames[1:code.co_argcount]
    if signature is None:
        signature = "".join(_annotated_type(function, hints, parameter) for parameter in parameters)
    elif len(split_signature(signature)) != len(parameters):
        raise TypeError(f"{function.__qualname__}() does not take the arguments {signature!r}")
    results = _result_types(function, hints) if returns is None else split_signature(returns)

    names = [parameter if parameter.isascii() else f"arg{i}" for i, parameter in enumerate(parameters)]
    names += ["result"] if len(results) == 1 else [f"result{i}" for i in range(len(results))]
    variants = sum(mentions_variant(hints.get(parameter)) << i for i, parameter in enumerate(parameters[:63]))
    return Member(kind, name, interface or "", signature, "".join(results), len(results),
                  "".join(f"{each}\0" for each in names), variants)


def _mark(function: F, member: Member) -> F:
    setattr(function, "_activity_member", member)
    return function


@overload
def method(function: F, /) -> F:
    ...


@overload
def method(*, name: str = ..., interface: str = ..., signature: str = ...,
           returns: str = ...) -> Callable[[F], F]:
    ...


def method(function: F | None = None, /, *, name: str | None = None, interface: str | None = None,
           signature: str | None = None, returns: str | None = None) -> F | Callable[[F], F]:
    """Publishes a method, plain or async. play_file becomes PlayFile; the types come from the annotations."""
    def decorate(function: F) -> F:
        return _mark(function, _declare(METHOD, function, name, interface, signature, returns))

    return decorate(function) if function else decorate


class _Decorator(Protocol):
    @overload
    def __call__(self, function: F, /) -> F:
        ...

    @overload
    def __call__(self, *, name: str = ..., interface: str = ..., signature: str = ...) -> Callable[[F], F]:
        ...


def _decorator(decorate: Callable[..., Any]) -> _Decorator:
    """Lets it be used both bare and with keywords."""
    @functools.wraps(decorate)
    def either(function: Any = None, /, **keywords: str) -> Any:
        return decorate(function, **keywords) if function else functools.partial(decorate, **keywords)

    return cast(_Decorator, either)


@_decorator
def getter(function: F, /, *, name: str | None = None, interface: str | None = None,
           signature: str | None = None) -> F:
    """Beneath @property, publishes it. With a setter, clients may set it, and are told of each assignment."""
    return _mark(function, _declare(READABLE, function, name, interface, signature, ""))


@_decorator
def signal(function: Callable[..., None], /, *, name: str | None = None, interface: str | None = None,
           signature: str | None = None) -> Callable[..., None]:
    """Publishes a signal. Calling the method runs its body, then sends its arguments to the bound clients."""
    member = _declare(SIGNAL, function, name, interface, signature, "")
    parameters = inspect.signature(function)

    @functools.wraps(function)
    def emit(self: Object, /, *args: Any, **keywords: Any) -> None:
        bound = parameters.bind(self, *args, **keywords)
        bound.apply_defaults()
        function(self, *args, **keywords)
        self._activity_emit(self._activity_interfaces[member], member.name, member.signature,
                            bound.args[1:])

    return _mark(emit, member)


def _announcing(original: property, attribute: str) -> property:
    def assign(self: Object, value: Any) -> None:
        original.__set__(self, value)
        self.properties_changed(attribute)

    setattr(assign, "_activity_announces", True)
    return original.setter(assign)


class Object:
    """Something that on_bind can publish. interface= is for the members that do not name their own."""

    _activity_interface: ClassVar[str] = ""
    _activity_members: ClassVar[dict[str, dict[str, Member]]] = {}  # by interface and name
    _activity_interfaces: ClassVar[dict[Member, str]] = {}  # of each declaration, overridden or not
    _activity_endpoints: tuple[_native.Endpoint, ...] = ()

    def __init_subclass__(cls, *, interface: str | None = None, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        cls._activity_interface = interface or cls._activity_interface
        cls._activity_interfaces = {declared: inherited for base in reversed(cls.__bases__)
                                    if issubclass(base, Object)
                                    for declared, inherited in base._activity_interfaces.items()}
        by_attribute: dict[str, Member] = {}
        for base in reversed(cls.__mro__[:-1]):
            for attribute, value in vars(base).items():
                function = value.fget if isinstance(value, property) else value
                if isinstance(member := getattr(function, "_activity_member", None), Member):
                    if (member.kind == READABLE) != isinstance(value, property):
                        raise TypeError(f"{attribute}: @property and @activity.getter go together")
                    chosen = cls._activity_interfaces.setdefault(
                        member, member.interface or cls._activity_interface)
                    by_attribute[attribute] = replace(member, interface=chosen, attribute=attribute)

        cls._activity_members = {}
        for member in by_attribute.values():
            cls._activity_add(member)

    @classmethod
    def _activity_add(cls, member: Member) -> None:
        if not is_dotted_name(member.interface):
            raise TypeError(f"{cls.__name__}.{member.attribute} needs a valid D-Bus interface name, as in "
                            f'class {cls.__name__}(..., interface="org.example.{cls.__name__}1")')
        members = cls._activity_members.setdefault(member.interface, {})
        if member.name in members:
            raise TypeError(f"{cls.__name__} publishes {member.interface}.{member.name} twice")

        value = getattr(cls, member.attribute)
        if member.kind == READABLE and getattr(value, "fset", None):
            member = replace(member, kind=WRITABLE)
            if not hasattr(value.fset, "_activity_announces"):
                setattr(cls, member.attribute, _announcing(value, member.attribute))
        members[member.name] = member

    def _activity_emit(self, interface: str, name: str, signature: str, values: Sequence[Any]) -> None:
        for endpoint in self._activity_endpoints:
            endpoint.emit(interface, name, signature, values)

    def properties_changed(self, *attributes: str) -> None:
        """Tells the bound clients the present values of these properties, given by their Python names."""
        published = {member.attribute: member for members in self._activity_members.values()
                     for member in members.values() if member.kind in (READABLE, WRITABLE)}
        changed: dict[str, dict[str, Variant]] = {}
        for attribute in attributes:
            if not (member := published.get(attribute)):
                raise AttributeError(f"{type(self).__name__} publishes no property {attribute!r}")
            if self._activity_endpoints:
                value = Variant(member.signature, getattr(self, attribute))
                changed.setdefault(member.interface, {})[member.name] = value
        for interface, values in changed.items():
            self._activity_emit("org.freedesktop.DBus.Properties", "PropertiesChanged", "sa{sv}as",
                                (interface, values, ()))
