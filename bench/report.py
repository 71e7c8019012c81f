"""Rewrite the docs' tables and plots from runs that `pytest bench` has saved.

python -m bench.report RUN.json [MORE.json ...] [--docs FOLDER]

A table stands in a Markdown file between `<!-- bench: NAME -->` and `<!-- end -->`. It is left as
it is unless the runs together have all its groups. Where two runs have the same contender, the
later one counts.
"""

import argparse
import json
import re
from pathlib import Path
from typing import Any

from . import machine
from .comparisons import COMPARISONS, find
from .plots import PLOTS
from .tables import TABLES, Group, gather, markdown

REGION = re.compile(r"<!-- bench: (\S+) -->\n(?:(?!<!-- bench: ).)*?<!-- end -->", re.S)


def read(file: Path) -> dict[str, Any]:
    try:
        run = json.loads(file.read_text("utf-8"))
    except (OSError, ValueError) as error:
        raise SystemExit(f"cannot read {file}: {error}") from None
    if not isinstance(run, dict) or "csubmod" not in run.get("machine_info", ()):
        raise SystemExit(f"{file} is not a run that `pytest bench` has saved")
    return run


def groups_of(table: str, groups: dict[str, Group]) -> list[Group]:
    """In the table's order. There are none if the runs do not suffice, and then it says why."""
    declared = groups if table == "rows" else COMPARISONS
    names = [name for name in declared if name.split("/")[0] == table]
    found = [groups[name] for name in names if name in groups]
    if table == "rows" or not found:
        return found
    first = {name: next(iter(find(name).contenders)) for name in names}
    lacking = [
        name for name in names if name not in groups or first[name] not in groups[name].timed
    ]
    if all(len(each.timed) == 1 < len(each.contenders) for each in found):
        lacking.append("every rival")
    if lacking:
        more = f" and {len(lacking) - 5} more" if len(lacking) > 5 else ""
        print(f"{table}: left as it is, since the runs lack {', '.join(lacking[:5])}{more}")
        return []
    return found


def region(table: str, groups: list[Group]) -> str:
    machines = " and on ".join(dict.fromkeys(machine.caption(each.machine) for each in groups))
    text = markdown(TABLES[table](groups))
    return f"<!-- bench: {table} -->\n{text}\n\n*Measured on {machines}.* <!-- end -->"


def rewrite(docs: Path, runs: list[dict[str, Any]]) -> None:
    groups = gather(sorted(runs, key=lambda run: run["datetime"]))
    ready = {table: groups_of(table, groups) for table in TABLES | PLOTS}
    for page in sorted(docs.rglob("*.md")):
        text = old = page.read_text("utf-8")
        if len(REGION.findall(text)) != text.count("\n<!-- bench: ") + text.startswith(
            "<!-- bench"
        ):
            raise SystemExit(f"{page} has a table without its <!-- end -->")
        for match in REGION.finditer(old):
            if (table := match[1]) not in TABLES:
                raise SystemExit(f"{page} asks for the table {table!r}, which there is not")
            if ready[table]:
                text = text.replace(match[0], region(table, ready[table]))
                print(f"{table}: rewritten in {page}")
        if text != old:
            page.write_text(text, "utf-8")
    for table, (file, draw) in PLOTS.items():
        if ready[table]:
            (docs / file).parent.mkdir(exist_ok=True)
            draw(ready[table]).savefig(docs / file)
            print(f"{table}: drawn in {docs / file}")
    if ready["rows"]:  # for which the docs have no place
        print(region("rows", ready["rows"]))


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="+", type=Path)
    parser.add_argument("--docs", type=Path, default=Path(__file__).parents[1] / "docs")
    options = parser.parse_args(arguments)
    if not options.docs.is_dir():
        parser.error(f"{options.docs} is no folder")
    rewrite(options.docs, [read(file) for file in options.runs])


if __name__ == "__main__":
    main()
