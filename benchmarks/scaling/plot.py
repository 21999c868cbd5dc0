"""Draws the rows of scaling.csv."""

from pathlib import Path
from typing import Any

PARTS = {"computing": "#0072b2", "communicating": "#e69f00", "waiting": "#bbbbbb"}


def draw_panel(axes: Any, rows: list[dict[str, Any]]) -> None:
    places = range(len(rows))
    below = [0.0 for _ in rows]
    for part, colour in PARTS.items():
        if part not in rows[0]:
            continue
        shares = [100 * row[part] / sum(row[name] for name in PARTS) for row in rows]
        axes.bar(places, shares, bottom=below, color=colour, label=part)
        below = [low + share for low, share in zip(below, shares)]
    efficiency = [100 * row["efficiency"] for row in rows]
    axes.plot(places, efficiency, "o-", color="black", markerfacecolor="white", label="efficiency")
    axes.set_xticks(places, [str(row["ranks"]) for row in rows])
    axes.set(xlabel="ranks", ylabel="%", ylim=(0, max(100, *efficiency) + 5))


def draw(rows: list[dict[str, Any]], path: Path) -> None:
    """A panel for each case and mode. Raises ImportError without matplotlib."""
    from matplotlib.figure import Figure

    cases = list(dict.fromkeys(row["case"] for row in rows))
    modes = list(dict.fromkeys(row["mode"] for row in rows))
    figure = Figure(figsize=(max(6, 3 * len(cases)), 3 * len(modes)), layout="constrained")
    panels = figure.subplots(len(modes), len(cases), squeeze=False)
    for mode, line in zip(modes, panels):
        for case, axes in zip(cases, line):
            draw_panel(axes, [row for row in rows if (row["case"], row["mode"]) == (case, mode)])
            axes.set_title(f"{case}, {mode} scaling")
    # Room for the legend.
    figure.suptitle(" ", fontsize=26)
    figure.legend(*panels[0][0].get_legend_handles_labels(), loc="upper center", ncol=4)
    figure.savefig(path)
