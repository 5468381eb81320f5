"""Intents, and the notifications that carry them."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from ._types import Variant

PROGRESS_INDETERMINATE = -1


@dataclass
class Intent:
    """What is asked of a service. data is a URI and type a MIME type."""

    action: str | None = None
    _: KW_ONLY
    data: str | None = None
    type: str | None = None
    identifier: str | None = None
    categories: Collection[str] = field(default_factory=list)
    extras: dict[str, Any] = field(default_factory=dict)


def intent_fields(intent: Intent | None) -> dict[str, Any] | None:
    if intent is None:
        return None
    fields = {"action": ("s", intent.action), "data": ("s", intent.data), "type": ("s", intent.type),
              "identifier": ("s", intent.identifier), "categories": ("as", intent.categories),
              "extras": ("a{sv}", intent.extras)}
    return {key: Variant(*typed) for key, typed in fields.items() if typed[1] is not None}


@dataclass(frozen=True)
class Action:
    """A click that starts target, with the package's own rights. label is a button's text."""

    target: str
    intent: Intent | None = None
    _: KW_ONLY
    label: str = ""


@dataclass(frozen=True)
class Notification:
    """What a foreground service shows. progress is 0 to 100, or PROGRESS_INDETERMINATE."""

    title: str
    text: str | None = None
    _: KW_ONLY
    icon: str | None = None
    channel: str | None = None
    progress: int | None = None
    content: Action | None = None
    actions: Sequence[Action] = ()
