"""Figures as text."""


def quantity(value, unit):
    for small, large in ("µs", "ms"), ("ms", "s"), ("kB", "MB"):
        if unit == small and value >= 1000:
            value, unit = value / 1000, large
    return f"{value:.3g} {unit}".strip()


def spread(summary, unit):
    median = quantity(summary["median"], unit)
    return median if summary["samples"] == 1 else f"{median} ({quantity(summary['p99'], unit)})"


def verdict(figure):
    """Returns the ratio of the medians and the goal, as text."""
    ours = figure["ours"]["median"]
    if "at_most" in figure:
        ratio, goal, met = "", f"≤ {quantity(figure['at_most'], figure['unit'])}", ours <= figure["at_most"]
    elif "better" in figure:
        factor = figure["theirs"]["median"] / ours
        ratio, goal, met = f"{factor:.1f}× less", f"≥ {figure['better']}×", factor >= figure["better"]
    else:
        factor = ours / figure["theirs"]["median"]
        if "within" not in figure:
            return f"{factor:.2f}×", ""
        ratio, goal, met = f"{factor:.2f}×", f"≤ {figure['within']}×", factor <= figure["within"]
    return ratio, goal if met else f"{goal} MISSED"


def columns(lines):
    widths = [max(map(len, column)) for column in zip(*lines)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def skipped(figure):
    return figure["row"], figure["bus"], figure["title"], "", "", "", "", f"skipped: {figure['skipped']}"


def table(figures):
    lines = [("row", "bus", "measure", "median (99%)", "against", "median (99%)", "ratio", "goal")]
    for figure in figures:
        if "skipped" in figure:
            lines.append(skipped(figure))
            continue
        theirs = spread(figure["theirs"], figure["unit"]) if "theirs" in figure else ""
        lines.append((figure["row"], figure["bus"], figure["title"], spread(figure["ours"], figure["unit"]),
                      figure.get("peer", ""), theirs, *verdict(figure)))
    return columns(lines)


def ranges(figures):
    """Of several runs: the one with the middle ratio, and the ranges. Ratios go from best to worst."""
    def medians(runs, side):
        values = [quantity(run[side]["median"], run["unit"])
                  for run in sorted(runs, key=lambda run: run[side]["median"])]
        return f"{quantity(middle[side]['median'], middle['unit'])} ({values[0]} to {values[-1]})"

    groups = {}
    for figure in figures:
        groups.setdefault(tuple(map(figure.get, ("row", "bus", "title", "peer"))), []).append(figure)

    lines = [("row", "bus", "measure", "median (range)", "against", "median (range)", "ratio", "goal")]
    for (*labels, peer), runs in groups.items():
        if "skipped" in runs[0]:
            lines.append(skipped(runs[0]))
            continue
        runs.sort(key=lambda run: run["ours"]["median"] / (run["theirs"]["median"] if peer else 1))
        middle = runs[len(runs) // 2]
        ratio, goal = verdict(middle)
        if peer:
            ratio += f" ({verdict(runs[0])[0]} to {verdict(runs[-1])[0]})".replace(" less", "")
        theirs = medians(runs, "theirs") if peer else ""
        lines.append((*labels, medians(runs, "ours"), peer or "", theirs, ratio, goal))
    return columns(lines)


def profile(side, name):
    """CPU time for each sample, by process."""
    lines = [(f"  {name}", "CPU time", "share", "of which in the kernel")]
    total = sum(used["all"] for used in side["profile"].values())
    for process, used in sorted(side["profile"].items(), key=lambda item: -item[1]["all"]):
        if used["all"] >= total / 100:
            lines.append((f"    {process}", quantity(used["all"], "µs"), f"{used['all'] / total:.0%}",
                          f"{used['kernel'] / used['all']:.0%}"))
    return lines + [("    all", quantity(total, "µs"), "", "")]


def profiles(figures):
    text = ""
    for figure in figures:
        sides = [(figure.get("ours", {}), "activityd"), (figure.get("theirs", {}), figure.get("peer"))]
        lines = [line for side, name in sides if side.get("profile") for line in profile(side, name)]
        if lines:
            text += f"\n{figure['title']}, on {figure['bus']}\n{columns(lines)}\n"
    return text
