"""The plots of the docs. Each is drawn from the groups of one table."""

from collections.abc import Callable

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from matplotlib.transforms import Bbox

from . import machine
from .tables import Group, digits, duration

RED, BLUE, GREY = "#c0392b", "#2c6fad", "#555555"
# Where a label may stand, in points from its dot, and in the order of preference.
_PLACES = [(x, y * distance) for distance in (9, 22, 38, 54) for x in (0, -22, 22) for y in (1, -1)]


def _setting(group: Group) -> str:
    """The machine in brief, and whether the figures are fit to show."""
    ours = group.machine["csubmod"]
    is_fair = ours["data"] == "real data" and not ours["handicaps"]
    return machine.cores(group.machine) + (
        "" if is_fair else "\n(generated data or a slowed NumPy)"
    )


def _label(ax: Axes, dots: list[tuple[str, float, float, str]]) -> None:
    """Write each text beside its dot, in the first place that covers no other dot or text."""
    ax.figure.draw_without_rendering()
    ax.figure.set_layout_engine("none")
    radius, frame = 5 * ax.figure.dpi / 72, ax.get_window_extent()
    centres = [ax.transData.transform((x, y)) for _, x, y, _ in dots]
    taken = [Bbox([centre, centre]).padded(radius) for centre in centres]
    for text, x, y, colour in dots:
        weight = "bold" if text.startswith("select") else "normal"
        style = {"color": colour, "weight": weight, "ha": "center"}
        label = ax.annotate(text, (x, y), (0, 0), textcoords="offset points", **style)
        for place in [*_PLACES, _PLACES[0]]:
            label.set(position=place, va="bottom" if place[1] > 0 else "top")
            box = label.get_window_extent().padded(radius / 3)
            if (
                frame.contains(*box.min)
                and frame.contains(*box.max)
                and not box.count_overlaps(taken)
            ):
                break
        taken.append(box)
        if abs(place[1]) > 9:
            line = {"arrowstyle": "-", "color": colour, "linewidth": 0.6, "shrinkA": 0}
            ax.annotate("", (x, y), place, textcoords="offset points", arrowprops=line)


def _lead_against_time(ax: Axes, group: Group, times: bool) -> list[tuple[str, float, float, str]]:
    """Draws the dots and returns their labels. Random picks are the floor, and get no dot."""
    dots = []
    for name, facts in sorted(group.timed.items(), key=lambda pair: pair[0] != "select"):
        if name not in ("random picks", "release"):
            colour = RED if name.startswith("select") or "greedy" in name else GREY
            text = name.removeprefix("select, ") + times * f"\n{digits(facts['seconds'], 2)} s"
            dots.append((text, facts["seconds"], 100 * facts["lead"], colour))
            ax.plot(*dots[-1][1:3], "o", color=colour, markersize=9 if name == "select" else 7)
    seconds = [dot[1] for dot in dots]
    ax.set(xscale="log", xlim=(min(seconds) / 2.5, max(seconds) * 2), ylim=(-4, 132))
    ax.set_yticks([0, 50, 100], ["0%", "50%", "100%"])
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
    for level in (0, 100):
        ax.axhline(level, color="0.75", linewidth=0.8, zorder=0)
    ax.text(0.98, 2, "random picks", color=GREY, ha="right", transform=ax.get_yaxis_transform())
    ax.set_xlabel(f"seconds on {_setting(group)}")
    ax.spines[["top", "right"]].set_visible(False)
    return dots


def front(groups: list[Group]) -> Figure:
    """So few inches wide that its letters are still legible at a phone's 360 pixels."""
    figure = Figure(figsize=(4.6, 3.0), dpi=304, layout="constrained")
    ax = figure.subplots()
    dots = _lead_against_time(ax, groups[0], times=True)
    ax.set_ylabel("quality: lead over random picks")
    ax.text(0.03, 14, "csubmod is in red", color=RED, transform=ax.get_yaxis_transform())
    ax.set_title(f"Picking {groups[0].title}", size=11)
    _label(ax, dots)
    return figure


def rivals(groups: list[Group]) -> Figure:
    figure = Figure(figsize=(8, 3.4), dpi=140, layout="constrained")
    axes = figure.subplots(1, len(groups), sharey=True, squeeze=False)[0]
    axes[0].set_ylabel("lead over random picks")
    dots = []
    for ax, group in zip(axes, groups, strict=True):
        dots.append(_lead_against_time(ax, group, times=False))
        ax.set(title=group.title, ylim=(-4, 118))
    for ax, labels in zip(axes, dots, strict=True):
        _label(ax, labels)
    return figure


def exact(groups: list[Group]) -> Figure:
    colours = {"csubmod": RED, "careful NumPy": BLUE, "apricot": "#8c8c8c", "submodlib": "#c4c4c4"}
    figure = Figure(figsize=(9, 6.4), dpi=110, layout="constrained")
    ax, y, ticks = figure.subplots(), 0.0, {}
    for group in groups[:7]:  # those on real data
        shown = [name for name in colours if name in group.timed]
        ticks[y + (len(shown) - 1) / 2] = group.title.replace(", ", "\n", 1)
        ours = group.timed["csubmod"]["seconds"]
        for name in shown:
            bar = ax.barh(y, group.timed[name]["seconds"] / ours, 0.88, color=colours[name])
            label = duration(ours) if name == "csubmod" else group.cell(name, "{ratio}")
            ax.bar_label(bar, [f"{name}  {label}"], padding=4, size=9)
            y += 1
        y += 0.8
    ax.set_yticks(list(ticks), list(ticks.values()), size=9)
    ax.set(xscale="log", ylim=(y - 1, -0.8), title="From raw array to exact greedy's picks")
    ax.set_xlim(0.6, 6 * ax.get_xlim()[1])
    ax.xaxis.set_major_formatter("{x:,.0f}×")
    ax.set_xlabel(f"time as a multiple of csubmod's, on {_setting(groups[0])}")
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(left=False)
    return figure


# For each table, its plot's file within the docs, and what draws it.
PLOTS: dict[str, tuple[str, Callable[[list[Group]], Figure]]] = {
    "front": ("images/front.png", front),
    "rivals": ("select.png", rivals),
    "exact": ("speed.png", exact),
}
