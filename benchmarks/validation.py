"""Ten seeds of the reference case, validated. Exits 1 above 20 s or 1 GB."""

import tempfile
from pathlib import Path

from processes import TIDESYNTH, measure, reference_case


def main() -> int:
    case = reference_case()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for seed in range(1, 11):
            measure([*TIDESYNTH, "generate", case, "--seed", str(seed), "-o", "fields"], folder)
        command = [*TIDESYNTH, "validate", "fields", "--case", case]
        extras = ["--diameter", "20", "--rpm", "12", "--json", "r.json", "--report", "r.html"]
        plain, whole = measure(command, folder, runs=3), measure(command + extras, folder, runs=3)
    print(f"checks only: {plain}\nwith rotor, JSON and report: {whole}")
    return int(whole.seconds > 20 or whole.peak_bytes > 1e9)


if __name__ == "__main__":
    raise SystemExit(main())
