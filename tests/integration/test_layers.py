"""tools/check-layers, on small trees that each break one rule."""

import subprocess

import pytest

HEADERS = ["common/base/fd.h", "common/manifest/package.h", "client/libactivity/activity.h",
           "host/zygote/zygote.h", "daemon/log.h"]


def check(tree, top, source, include):
    for name, text in [*((header, "") for header in HEADERS), (source, f"#include {include}\n")]:
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).write_text(text)
    return subprocess.run([tree.source / "tools/check-layers", top], capture_output=True, text=True)


@pytest.mark.parametrize("source, include", [
    ("common/base/a.c", '"common/manifest/package.h"'),
    ("common/manifest/a.c", '"daemon/log.h"'),
    ("common/other/a.c", '"common/base/fd.h"'),
    ("client/agent/a.c", '"host/zygote/zygote.h"'),
    ("client/agent/a.c", '"../../daemon/log.h"'),
    ("host/zygote/a.h", "<daemon/log.h>"),
    ("daemon/a.c", '"activity.h"'),
    ("daemon/core/a.c", '"daemon/log.h"'),
    ("daemon/core/a.c", '"common/base/fd.h"'),
    ("daemon/core/a.c", "<systemd/sd-bus.h>"),
])
def test_an_include_that_points_the_wrong_way_is_refused(tree, tmp_path, source, include):
    result = check(tree, tmp_path, source, include)
    assert result.returncode == 1 and result.stdout.startswith(f"{source}:")


def test_an_include_that_points_down_is_accepted(tree, tmp_path):
    assert check(tree, tmp_path, "host/zygote/a.c", '"activity.h"').returncode == 0
