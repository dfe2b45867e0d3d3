"""The style of the docs' plots. Run as a program, it draws docs/guide/links.svg from target/links.json."""

import json
from typing import Any

import matplotlib
from cluster import ROOT
from matplotlib.figure import Figure

# Text stays text, and the same figures give the same file.
matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "snc", "axes.grid": True, "grid.alpha": 0.3})


def panels(count: int) -> Any:
    return Figure(figsize=(4.6 * count, 3.5), layout="constrained").subplots(1, count)


def save(axes: Any, name: str) -> None:
    axes[0].figure.savefig(ROOT / "docs/guide" / name, metadata={"Date": None, "Creator": None})


def links() -> None:
    figures = json.loads((ROOT / "target/links.json").read_text())
    axes = Figure(figsize=(9.2, 3.0), layout="constrained").subplots(1, 2, width_ratios=[3.4, 1])
    paths = [name for name, row in figures.items() if "bbr" in row]
    for place, (key, label) in enumerate({"snc": "snc", "bbr": "TCP, BBR", "cubic": "TCP, Cubic"}.items()):
        spots = [index + 0.27 * (place - 1) for index in range(len(paths))]
        axes[0].bar(spots, [100 * figures[name][key] for name in paths], 0.27, label=label)
    axes[0].set_xticks(range(len(paths)), labels=paths)
    axes[0].set(title="Through one relay", ylabel="% of what the links carry", ylim=(0, 118))
    axes[0].legend(ncols=3, loc="upper center", frameon=False)
    axes[1].bar(["snc", "limit of\nany routing"], [100 * figures["butterfly"]["snc"], 150], color=["C0", "C7"])
    axes[1].set(title="Butterfly, per sink", ylabel="% of one link's rate")
    save(axes, "links.svg")


if __name__ == "__main__":
    links()
