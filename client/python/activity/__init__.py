"""Write a service for activityd, or start and bind one. docs/python.md is the guide."""

from . import _errors, _native
from ._context import Address, BindFlags, Context, Match, Started
from ._errors import BindingDied, Disconnected, Error, NullBinding
from ._intent import PROGRESS_INDETERMINATE, Action, Intent, Notification
from ._jobs import JobCancelled, JobError, JobFailed, JobHandle, JobInfo, JobState
from ._object import Object, caller_uid, getter, method, signal
from ._proxy import Change, Proxy, Signal, State, Stream
from ._service import (Application, ChannelOnly, Client, Endpoint, Foreign, Service, Start, StartFlags,
                       StartMode, TrimLevel)
from ._types import Byte, Fd, Int16, Int32, Int64, ObjectPath, Signature, UInt16, UInt32, UInt64, Variant
from ._worker import Job, Later, Never

__all__ = [
    "PROGRESS_INDETERMINATE", "Action", "Address", "Application", "BindFlags", "BindingDied", "Byte",
    "Change", "ChannelOnly", "Client", "Context", "Disconnected", "Endpoint", "Error", "Fd", "Foreign",
    "Int16", "Int32", "Int64", "Intent", "Job", "JobCancelled", "JobError", "JobFailed", "JobHandle",
    "JobInfo", "JobState", "Later", "Match", "Never", "Notification", "NullBinding", "Object", "ObjectPath",
    "Proxy", "Service", "Signal", "Signature", "Start", "StartFlags", "StartMode", "Started", "State",
    "Stream", "TrimLevel", "UInt16", "UInt32", "UInt64", "Variant", "caller_uid", "getter", "method",
    "signal",
]

_native.setup(Variant, Fd, Error, _errors.describe)
