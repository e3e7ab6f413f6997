"""Plot the thesis study's trends: python examples/plot_trends.py DIR/summary.csv FIGURE.png"""

import sys

import pandas as pd
from matplotlib.figure import Figure

PANELS = [
    ("intensity", "moment_proxy_del", "intensity of u", "blade-moment proxy, DEL"),
    ("length", "moment_proxy_del", "length scale of u, m", "blade-moment proxy, DEL"),
    ("length", "moment_proxy_del_regulated", "length scale of u, m", "the same, regulated"),
    ("coherence", "thrust_proxy_sigma", "coherence", "thrust proxy, sigma"),
]

table = pd.read_csv(sys.argv[1])
figure = Figure(figsize=(12, 3.1), layout="constrained")
for axes, (sweep, column, x_label, y_label) in zip(figure.subplots(1, 4), PANELS, strict=True):
    rows = table[table["sweep"] == sweep]
    if sweep != "coherence":
        rows = rows.astype({"setting": float})
    for speed, group in rows.groupby("flow.speed"):
        values = group.groupby("setting")[column]
        means = values.mean()
        axes.errorbar(means.index, means, values.sem(), marker=".", label=f"{speed:g} m/s")
    axes.set(xlabel=x_label, ylabel=y_label, ylim=(0, None))
figure.axes[0].legend()
figure.savefig(sys.argv[2], dpi=90)
