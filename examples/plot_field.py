"""Draw a field as a box: python examples/plot_field.py FIELD FIGURE.png"""

import sys

import numpy as np
from matplotlib.figure import Figure

import tidesynth

LENGTH = 130.0  # metres of flow shown
DEPTH_SLANT = (0.55, 0.32)  # how the lateral axis is projected

field = tidesynth.read_field(sys.argv[1])
steps = min(round(LENGTH / field.speed / field.step), len(field.u))
u, x = field.u[:steps][::-1], field.time[:steps] * field.speed
y, z = field.y - field.y[0], field.z
faces = [
    (u[:, :, 0], x[:, None], 0 * x[:, None], z),
    (u[:, -1, :], x[:, None], y, z[-1]),
    (u[-1], x[-1], y, z[:, None]),
]
figure = Figure(figsize=(10, 2.7), layout="constrained")
axes = figure.subplots()
low, high = np.percentile(u, [0.5, 99.5])
for speed, along, across, up in faces:
    right, height = np.broadcast_arrays(
        along + DEPTH_SLANT[0] * across, up + DEPTH_SLANT[1] * across
    )
    mesh = axes.pcolormesh(right, height, speed, vmin=low, vmax=high, shading="gouraud")
    for edge in (np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1]):
        axes.plot(right[edge], height[edge], color="white", linewidth=0.8)
axes.set(aspect="equal", xlabel="downstream, m", ylabel="above the bed, m", frame_on=False)
figure.colorbar(mesh, label="u, m/s", shrink=0.8, pad=0.01)
figure.savefig(sys.argv[2], dpi=90)
