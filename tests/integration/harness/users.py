"""The accounts that tests act as. All are in Debian's base-passwd."""
import contextlib
import os
import pwd

import pytest

IS_ROOT = os.geteuid() == 0
OWN_USER = pwd.getpwuid(os.geteuid()).pw_name
PACKAGE_USER = "daemon" if IS_ROOT else OWN_USER
OTHER_USERS = ("games", "news", "mail")

needs_root = pytest.mark.skipif(not IS_ROOT, reason="needs root")


def account(user):
    """Returns uid, gid and groups, or skips the test if we cannot become that user."""
    if not IS_ROOT:
        pytest.skip(f"needs root to act as the user {user}")
    entry = pwd.getpwnam(user)
    return entry.pw_uid, entry.pw_gid, os.getgrouplist(user, entry.pw_gid)


@contextlib.contextmanager
def acting_as(user):
    """Files are opened, and sockets connected, with the user's credentials. None means our own."""
    if user in (None, OWN_USER):
        yield
        return
    uid, gid, groups = account(user)
    with contextlib.ExitStack() as undo:
        for get, change, value in ((os.getgroups, os.setgroups, groups), (os.getegid, os.setegid, gid),
                                   (os.geteuid, os.seteuid, uid)):
            undo.callback(change, get())
            change(value)
        yield


def popen_credentials(user):
    if user in (None, OWN_USER):
        return {}
    return dict(zip(("user", "group", "extra_groups"), account(user)))
