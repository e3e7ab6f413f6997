"""A day, and ten days, of 4 Hz five-beam data in 40 cells. Exits 1 on a missed target.

Two virtual hours are repeated to fill each day, scaled by a tide. It needs 3 GB of scratch disk.
"""

import tempfile
from multiprocessing import get_context
from pathlib import Path

from processes import TIDESYNTH, measure

DAY = 86400


def write_days(folder: Path) -> None:
    import numpy as np
    import xarray

    hours = xarray.load_dataset(folder / "hours.nc", decode_times=False)
    repeated = np.arange(4 * DAY) % hours.sizes["time"]
    for number in range(10):
        time = number * DAY + np.arange(4 * DAY) / 4
        day = hours.isel(time=repeated, time_b5=repeated)
        tide = np.sin(2 * np.pi * time / 44712).astype("f4")
        day["vel"].values *= tide
        day["vel_b5"].values *= tide
        clock = {name: (name, time, hours["time"].attrs) for name in ("time", "time_b5")}
        day.assign_coords(clock).to_netcdf(folder / f"day{number}.nc")


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        settings = ["--set=time.duration=7200", "--set=time.step=0.25", "--set=flow.depth=50"]
        measure([*TIDESYNTH, "init"], folder)
        measure(
            [*TIDESYNTH, "sample", "case.toml", "-o", "hours.nc", "--cells=40", *settings], folder
        )
        # In a process of its own, since a child's peak memory starts from its parent's.
        writer = get_context("spawn").Process(target=write_days, args=(folder,))
        writer.start()
        writer.join()
        fit = [*TIDESYNTH, "fit", "-o", "s.toml"]
        plain = measure([*fit, "day0.nc", "--no-tensor"], folder)
        one, ten = (
            measure([*fit, *(f"day{n}.nc" for n in range(days))], folder) for days in (1, 10)
        )
    print(f"one day, --no-tensor: {plain}\none day: {one}\nten days: {ten}")
    in_time = plain.seconds < 15 and one.seconds < 31 and ten.seconds <= 11 * one.seconds
    return int(not (in_time and one.peak_bytes < 1e9 and ten.peak_bytes < 1.1 * one.peak_bytes))


if __name__ == "__main__":
    raise SystemExit(main())
