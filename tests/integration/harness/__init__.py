"""Real daemons, buses, hosts and clients for the integration tests. docs/testing.md is the guide."""
from .client import MANAGER, MANAGER_PATH, DBusError, Variant, refused, vardict
from .events import BRIEF_MS, DEADLINE, wait
from .extras import need
from .processes import Process
from .users import IS_ROOT, OTHER_USERS, PACKAGE_USER, needs_root
from .world import PACKAGE, World

AUTO_CREATE, NOT_FOREGROUND, ABOVE_CLIENT, ALLOW_OOM_MANAGEMENT = 0x1, 0x4, 0x8, 0x10
WAIVE_PRIORITY, IMPORTANT, NOT_PERCEPTIBLE = 0x20, 0x40, 0x100
STICKY_COMPATIBILITY, STICKY, NOT_STICKY, REDELIVER_INTENT = 0, 1, 2, 3
REDELIVERY, RETRY, NO_INTENT = 1, 2, 4

__all__ = [
    "BRIEF_MS", "DEADLINE", "IS_ROOT", "MANAGER", "MANAGER_PATH", "OTHER_USERS", "PACKAGE", "PACKAGE_USER",
    "DBusError", "Process", "Variant", "World", "need", "needs_root", "refused", "vardict", "wait",
]
