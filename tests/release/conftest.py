from harness.fixtures import session_world, tree, world  # noqa: F401
