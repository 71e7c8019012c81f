"""Turn pytest-benchmark's JSON into a Markdown table, and a chart of the main workloads.

python -m bench.report results.json [more.json ...] [--chart docs/speed.png]
"""

import argparse
import json
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

Groups = dict[str, list[dict[str, Any]]]
CHARTED = ("letters", "sentences", "images", "parkinsons", "proteins", "water", "small")
COLOURS = {"csubmod": "#c0392b", "numpy": "#2c6fad", "apricot": "#8c8c8c", "submodlib": "#c4c4c4"}


def read(files: list[Path]) -> tuple[Groups, dict[str, Any]]:
    groups: Groups = {}
    for file in files:
        results = json.loads(file.read_text())
        for run in results["benchmarks"]:
            if info := run["extra_info"]:
                seconds = run["stats"]["min"] / info["repeats"]
                groups.setdefault(run["group"], []).append({**info, "seconds": seconds})
    return groups, results["machine_info"]


def digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.5 else f"{value:#.3g}" if value >= 1 else f"{value:#.2g}"


def duration(seconds: float) -> str:
    return f"{digits(seconds)} s" if seconds >= 1 else f"{digits(seconds * 1000)} ms"


def table(groups: Groups) -> str:
    lines = [
        "| workload | contender | time | × first | value | peak GiB |",
        "|---|---|--:|--:|--:|--:|",
    ]
    for title, rows in groups.items():
        for row in rows:
            first = row is rows[0]
            ratio = digits(row["seconds"] / rows[0]["seconds"]) if row["agrees"] else "disagrees"
            cells = [
                title if first else "",
                row["contender"] + (f" ({row['remark']})" if row["remark"] else ""),
                duration(row["seconds"]),
                "" if first else ratio,
                f"{row['value']:.6g}" if first else f"{row['share']:.2%}",
                f"{row['peak_bytes'] / 2**30:.2f}",
            ]
            lines.append("| " + " | ".join(cells) + " |")
    return "\n".join(lines)


def chart(groups: Groups, note: str) -> Figure:
    figure = Figure(figsize=(9, 6.4), layout="constrained")
    ax, y, ticks = figure.subplots(), 0.0, {}
    for title, rows in groups.items():
        if rows[0]["workload"] not in CHARTED:
            continue
        shown = [row for row in rows if row["contender"] in COLOURS and row["agrees"]]
        ticks[y + (len(shown) - 1) / 2] = title.replace(", ", "\n", 1)
        for row in shown:
            ratio, name = row["seconds"] / rows[0]["seconds"], row["contender"]
            bar = ax.barh(y, ratio, 0.88, color=COLOURS[name])
            label = duration(row["seconds"]) if row is rows[0] else f"{digits(ratio)}×"
            ax.bar_label(
                bar, [f"{name.replace('numpy', 'careful NumPy')}  {label}"], padding=4, size=9
            )
            y += 1
        y += 0.8
    ax.set_yticks(list(ticks), list(ticks.values()), size=9)
    ax.set(xscale="log", ylim=(y - 1, -0.8), title="From raw array to exact greedy's picks")
    ax.set_xlim(0.6, 6 * ax.get_xlim()[1])
    ax.xaxis.set_major_formatter("{x:,.0f}×")
    ax.set_xlabel(f"time as a multiple of csubmod's (shorter is faster)\n{note}")
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(left=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--chart", type=Path)
    arguments = parser.parse_args()
    groups, machine = read(arguments.files)
    note = f"{machine['cpu']['count']} cores of {machine['cpu']['brand_raw']}; {machine['data']}"
    print(f"{note}\n\n{table(groups)}")
    if arguments.chart:
        chart(groups, note).savefig(arguments.chart, dpi=110)


if __name__ == "__main__":
    main()
