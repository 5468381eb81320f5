"""Exceptions, and what they become on D-Bus."""

import re
import traceback

_NAME = re.compile(r"(?=.{,255}\Z)[A-Za-z_]\w*(\.[A-Za-z_]\w*)+", re.ASCII)
# What sd-bus will not send: NUL, surrogates and Unicode's noncharacters.
_PLANE_ENDS = "".join(chr(plane << 16 | low) for plane in range(17) for low in (0xFFFE, 0xFFFF))
_UNSENDABLE = re.compile(f"[\0\ud800-\udfff\ufdd0-\ufdef{_PLANE_ENDS}]")

# The daemon keeps the first 4096 bytes of an error's text, and puts a few words of its own before it.
_SUMMARY_BYTES = 600
_TRACEBACK_BYTES = 3000


def is_dotted_name(name: str) -> bool:
    """Whether it can name an interface or an error."""
    return bool(_NAME.fullmatch(name))


class Error(Exception):
    """A D-Bus error. Raise it in a method to choose the name that the caller sees."""

    def __init__(self, name: str, message: str = "") -> None:
        if not is_dotted_name(name):
            raise ValueError(f"{name!r} is not a valid D-Bus error name")
        super().__init__(name, message)
        self.name = name
        self.message = message

    def __str__(self) -> str:
        return f"{self.name}: {self.message}"


class _NamedError(Error):
    name: str

    def __init__(self, message: str) -> None:
        super().__init__(self.name, message)
        self.args = (message,)


class Disconnected(_NamedError):
    """The call may or may not have run: its service went away, or its proxy or context was closed."""

    name = "org.freedesktop.DBus.Error.Disconnected"


class BindingDied(_NamedError):
    """The binding will never connect again. message says why."""

    name = "org.activityd.Error.BindingDied"


class NullBinding(_NamedError):
    """The service publishes nothing for this intent."""

    name = "org.activityd.Error.NullBinding"


def sendable(text: str) -> str:
    return _UNSENDABLE.sub("\ufffd", text)


def describe(error: BaseException) -> tuple[str, str]:
    """The name and text for a method's caller. What was not meant for it is also written to the log."""
    if isinstance(error, Error):
        return error.name, sendable(str(error.message))
    traceback.print_exception(error)
    name = f"org.activityd.Python.Error.{type(error).__name__}"
    try:
        text = str(error)
    except Exception:
        text = ""
    return name if is_dotted_name(name) else "org.activityd.Python.Error.Exception", sendable(text)


def summarize(error: BaseException) -> str:
    """The exception's type and text, in one line."""
    try:
        text = " ".join(str(error).split())
    except Exception:
        text = ""
    return f"{type(error).__name__}: {text}" if text else type(error).__name__


def explain(error: BaseException) -> tuple[str, str]:
    """As describe(), for a failed lifecycle callback: what happened, then the end of the traceback."""
    name, text = describe(error)
    if type(error) is Error:
        return name, text
    summary = f"{type(error).__name__}: {text}".encode()[:_SUMMARY_BYTES]
    details = sendable("".join(traceback.format_exception(error))).rstrip().encode()
    if len(details) > _TRACEBACK_BYTES:
        details = b"[...]" + details[-_TRACEBACK_BYTES:]
    return name, (summary + b"\n" + details).decode(errors="ignore")
