"""The tables of the docs, in Markdown, from the records that pytest-benchmark saves."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from .comparison import Facts
from .comparisons import RELEASE, find

Lines = list[list[str]]  # of cells, the headings first


@dataclass
class Group:
    """What the runs hold of one comparison."""

    name: str
    title: str = ""
    timed: dict[str, Facts] = field(default_factory=dict)  # `extra_info`, with "seconds"
    skipped: dict[str, str] = field(default_factory=dict)
    machine: dict[str, Any] | None = None

    @property
    def contenders(self) -> list[str]:
        return [*find(self.name).contenders, *[RELEASE] * (RELEASE in self.timed | self.skipped)]

    def cell(self, contender: str, form: str, beside: str | None = None) -> str:
        """The contender's facts in a format string, or why there are none."""
        if contender not in self.timed:
            is_declared = contender in self.contenders
            return self.skipped.get(contender, "not run" if is_declared else "").partition(":")[0]
        facts = self.timed[contender]
        base = self.timed.get(beside or facts["beside"])
        return form.format(
            time=duration(facts["seconds"]),
            ratio=f"{digits(facts['seconds'] / base['seconds'], 2)}×" if base else "",
            peak=size(facts["peak_bytes"]),
            **facts,
        )


def gather(runs: Iterable[dict[str, Any]]) -> dict[str, Group]:
    """A later run replaces its contenders, or their whole group if its machine differs."""
    groups: dict[str, Group] = {}

    def group(name: str, run: dict[str, Any]) -> Group:
        if name not in groups or groups[name].machine != run.get("machine_info"):
            groups[name] = Group(name, machine=run.get("machine_info"))
        return groups[name]

    for run in runs:
        for record in run["benchmarks"]:
            found, facts = group(record["group"], run), record["extra_info"]
            found.title = facts["title"]
            found.timed[record["params"]["contender"]] = facts | {"seconds": record["stats"]["min"]}
        for name, reasons in run["skipped"].items():
            group(name, run).skipped.update(reasons)
    return {name: each for name, each in groups.items() if each.timed}


def digits(value: float, count: int = 3) -> str:
    rounded = float(f"{value:.{count}g}")
    return f"{value:,.0f}" if rounded >= 10 ** (count - 1) else f"{value:#.{count}g}"


def duration(seconds: float) -> str:
    if seconds >= 0.9995:
        return f"{digits(seconds)} s"
    return f"{digits(seconds * 1e3)} ms" if seconds >= 0.9995e-3 else f"{digits(seconds * 1e6)} µs"


def size(count: int) -> str:
    return f"{count / 2**30:.1f} GiB" if count >= 2**30 else f"{count / 2**20:.0f} MiB"


def by_group(heading: str, columns: dict[str, tuple[str, ...]]) -> Callable[[list[Group]], Lines]:
    """A line for each group. A column is the arguments of `Group.cell`; an empty one goes."""

    def lines(groups: list[Group]) -> Lines:
        cells = {name: [each.cell(*column) for each in groups] for name, column in columns.items()}
        cells = {heading: [each.title for each in groups], **cells}
        kept = ([name, *column] for name, column in cells.items() if any(column))
        return [list(line) for line in zip(*kept, strict=True)]

    return lines


def by_contender(heading: str, columns: dict[str, str]) -> Callable[[list[Group]], Lines]:
    """A line for each contender, with these columns for each group."""

    def lines(groups: list[Group]) -> Lines:
        pairs = [(each, name) for each in groups for name in columns]
        return [[heading, *(name.format(title=each.title) for each, name in pairs)]] + [
            [contender, *(each.cell(contender, columns[name]) for each, name in pairs)]
            for contender in find(groups[0].name).contenders
        ]

    return lines


def _answer(ours: Facts, theirs: Facts) -> str:
    for key, words in {
        "lead": "leads",
        "estimated_lead": "estimated leads",
        "recall": "recalls",
    }.items():
        if ours.get(key) is not None and theirs.get(key) is not None:
            return f"{words} of {ours[key]:.1%} and {theirs[key]:.1%}"
    if "differing" in theirs:
        return f"all but {theirs['differing']} the same" if theirs["differing"] else "the same"
    return f"{theirs['share']:.1%} of our value" if "share" in theirs else ""


def versus(groups: list[Group]) -> Lines:
    """For jobs that each have rivals of their own: a line for each rival."""
    lines = [["job", "csubmod", "beside", "its time", "answers"]]
    for each in groups:
        first, *rivals = find(each.name).contenders
        for rival in rivals:
            job = [each.title, each.cell(first, "{time}")] if rival == rivals[0] else ["", ""]
            answer = _answer(each.timed[first], each.timed.get(rival, {}))
            lines.append([*job, rival, each.cell(rival, "{ratio}"), answer])
    return lines


def alone(groups: list[Group]) -> Lines:
    """For runs that have no rival: a line for each."""
    return [["job", "time", "memory"]] + [
        [
            each.title if name == "csubmod" else f"the same {name}",
            each.cell(name, "{time}"),
            each.cell(name, "{peak}"),
        ]
        for each in groups
        for name in find(each.name).contenders
    ]


def shapes(groups: list[Group]) -> Lines:
    """A line for each title, a column for each objective, and both types of float in a cell."""
    cells: dict[str, dict[str, list[str]]] = {}
    for each in groups:
        cell = cells.setdefault(each.title, {}).setdefault(each.name.split("/")[1], [])
        cell.append(each.cell("careful NumPy", "{ratio}").removesuffix("×"))
    lines = [[title, *map(" / ".join, line.values())] for title, line in cells.items()]
    return [["shape", *cells[groups[0].title]], *lines]


_QUALITY = {
    "value": "value {:.6g}",
    "lead": "lead {:.1%}",
    "estimated_lead": "its own estimate of the lead {:.1%}",
    "recall": "recall {:.1%}",
    "certificate": "certificate {:.1%}",
    "differing": "{} rows differ",
    "found": "{} of the exact rows",
    "scaled_by": "its time is scaled up {:.3g} times",
}


def everything(groups: list[Group]) -> Lines:
    """All that is known of any groups. It serves the terminal, and the user's own rows."""
    lines = [["", "time", "ratio", "memory", "answer"]]
    for each in groups:
        beside = next(iter(each.timed.values()))["beside"]
        lines.append([f"**{each.title}**", "", "", "", f"{each.name}, beside {beside}"])
        for name in each.contenders:
            if facts := each.timed.get(name):
                known = (key for key in _QUALITY if facts.get(key) is not None)
                answer = ", ".join(_QUALITY[key].format(facts[key]) for key in known)
                lines.append([name, *each.cell(name, "{time}|{ratio}|{peak}").split("|"), answer])
            elif name in each.skipped:
                lines.append([name, "", "", "", f"skipped: {each.skipped[name]}"])
    return lines


def overview(groups: Iterable[Group]) -> str:
    """`everything`, in aligned columns."""
    lines = everything(list(groups))
    width = max(len(line[0]) for line in lines if not line[0].startswith("**"))
    return "\n".join(
        f"{name.strip('*')} ({answer})"
        if name.startswith("**")
        else f"  {name:{width}} {time:>9} {ratio:>8} {peak:>9}  {answer}".rstrip()
        for name, time, ratio, peak, answer in lines
    )


def markdown(lines: Lines) -> str:
    rule = ["---" if name in ("beside", "answer", "answers") else "--:" for name in lines[0][1:]]
    head, *rest = (f"| {' | '.join(line)} |" for line in lines)
    return "\n".join([head, f"|{'|'.join(['---', *rule])}|", *rest])


_COST, _RIVAL, _RECALL = "{time}, {peak}", "{ratio}, {peak}", "{time}, {recall:.1%}"
TABLES: dict[str, Callable[[list[Group]], Lines]] = {
    "rows": everything,
    "exact": by_group(
        "job",
        {
            "csubmod": ("csubmod", _COST),
            **{name: (name, _RIVAL) for name in ("careful NumPy", "apricot", "submodlib")},
        },
    ),
    "variants": by_group(
        "job",
        {
            "stochastic: time, value": ("stochastic", "{ratio}, {share:.1%}"),
            "one thread": ("one thread", "{ratio}"),
            "without the screen": ("without the screen", "{ratio}"),
            "with `upper_bound`: time, certificate": (
                "with upper_bound",
                "{ratio}, {certificate:.1%}",
            ),
        },
    ),
    "large": alone,
    "log-det": by_group(
        "data",
        {
            "exact greedy": ("csubmod", "{time}"),
            "careful NumPy": ("careful NumPy", "{ratio}"),
            "stochastic, ε=0.01: time, lead": ("stochastic", "{time}, {lead:.1%}"),
            "the same in NumPy": ("stochastic NumPy", "{ratio}", "stochastic"),
        },
    ),
    "calls": versus,
    "small": versus,
    "shapes": shapes,
    "sizes": by_group(
        "job",
        {
            "all-pairs time": ("all pairs", "{time}"),
            "`select`": ("select", _COST),
            "an earlier release": (RELEASE, _COST + " in {version}"),
        },
    ),
    "cases": versus,
    "rivals": by_contender("method", {"{title}: time": "{time}", "lead": "{lead:.1%}"}),
    "neighbors": by_group(
        "data",
        {
            "`neighbors`": ("csubmod", _RECALL),
            **{name: (name, _RECALL) for name in ("pynndescent", "faiss HNSW", "faiss IVF")},
        },
    ),
    "sparse": versus,
    "bits": versus,
    "disk": by_contender("rows", {"time": "{time}", "memory": "{peak}", "lead": "{lead:.1%}"}),
    "cluster": by_contender("call", {"{title}": "{time}", "memory of a worker": "{peak}"}),
    "training": by_group(
        "data", {"`training_subset`": ("training_subset", _COST), "`select`": ("select", _COST)}
    ),
    "batch": by_group(
        "rows",
        {
            "NumPy's bare product": ("product", "{time}"),
            **{
                f"`{call}`": (call, "{time}")
                for call in ("deduplicate", "neighbors", "farthest_first")
            },
        },
    ),
    "semhash": by_group(
        "job",
        {
            "ours": ("csubmod", "{time}"),
            "semhash": ("semhash", "{time}"),
            "its index": ("semhash", "{index:.1f} s"),
            "exact rows that we found": ("csubmod", "{found:,} of {exact:,}"),
            "that it found": ("semhash", "{found:,}"),
        },
    ),
}
