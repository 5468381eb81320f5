"""Usage: tally.py [--unfinished] REPORT...

Adds up meson's testlog.json, with cmocka's cases in TAP, and pytest's JUnit XML, and prints
"N passed, N failed". A report that is missing or empty is a failure. So is --unfinished, if nothing else is.
"""
import json
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree


def meson_outcomes(report: Path) -> Iterator[str]:
    for program in map(json.loads, report.read_text().splitlines()):
        cases = ["skipped" if "# SKIP" in line else "passed" if line.startswith("ok ") else "failed"
                 for line in program.get("stdout", "").splitlines() if line.startswith(("ok ", "not ok "))]
        whole = {"OK": "passed", "SKIP": "skipped"}.get(program["result"], "failed")
        yield from cases
        # A program may crash between cases, leak at exit, or have no cases.
        if not cases or (whole == "failed" and "failed" not in cases):
            yield whole


def junit_outcomes(report: Path) -> Iterator[str]:
    # A test that fails, and whose teardown fails too, has two entries.
    cases: dict[tuple[str | None, ...], set[str]] = {}
    for case in ElementTree.parse(report).iter("testcase"):
        cases.setdefault((case.get("classname"), case.get("name")), set()).update(child.tag for child in case)
    for tags in cases.values():
        yield "failed" if tags & {"failure", "error"} else "skipped" if "skipped" in tags else "passed"


def outcomes(report: Path) -> list[str]:
    try:
        found = list(meson_outcomes(report) if report.suffix == ".json" else junit_outcomes(report))
    except (OSError, ValueError, ElementTree.ParseError):
        found = []
    if not found:
        print(f"No results in {report}", flush=True)
    return found or ["failed"]


def main(arguments: list[str]) -> int:
    reports = [Path(argument) for argument in arguments if argument != "--unfinished"]
    counts = Counter(outcome for report in reports for outcome in outcomes(report))
    failed = max(counts["failed"], int("--unfinished" in arguments))
    skipped = f", {counts['skipped']} skipped" if counts["skipped"] else ""
    print(f"{counts['passed']} passed, {failed} failed{skipped}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
