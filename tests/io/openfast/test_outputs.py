import struct

import numpy as np
import pytest

from tidesynth import InputError
from tidesynth.io.openfast.outputs import has_output, read_loads

pytest.importorskip("openfast_io")

NAMES = ["Time", "RootMyc1", "RootMxb1", "RotThrust", "Spare"]
UNITS = ["(s)", "(kN-m)", "(kN-m)", "(kN)", "(INVALID)"]
TIME = np.arange(2, 10.01, 0.5)
TABLE = np.column_stack([TIME, np.sin(TIME), np.cos(TIME), TIME**2, 0 * TIME])


@pytest.fixture(params=[".out", ".outb"])
def finished(request, tmp_path):
    """Call it with a table to get a run that wrote it, and the output file."""

    def write(table=TABLE):
        run = tmp_path / "speed-2.5.fst"
        run.write_text("---\ntitle\n10 TMax\n")
        assert not has_output(run)
        path = tmp_path / f"speed-2.5{request.param}"
        if request.param == ".out":
            heading = "\n" * 6 + "\t".join(NAMES) + "\n" + "\t".join(UNITS)
            np.savetxt(path, table, header=heading, comments="")
        else:
            head = struct.pack("<h2i2di", 3, len(NAMES) - 1, len(table), 2.0, 0.5, 0)
            words = "".join(word.ljust(10) for word in NAMES + UNITS).encode()
            path.write_bytes(head + words + table[:, 1:].astype("<f8").tobytes())
        return run, path

    return write


def test_channels_are_found_whatever_their_case(finished):
    run, _ = finished()
    loads = read_loads(run, None)
    assert has_output(run)
    assert loads.units == {"RootMyc1": "kN-m", "RootMxb1": "kN-m", "RotThrust": "kN"}
    np.testing.assert_array_equal(loads.time, TIME)
    np.testing.assert_array_equal(read_loads(run, ["rotthrust"]).channels["RotThrust"], TIME**2)
    with pytest.raises(InputError, match="did you mean 'RotThrust'"):
        read_loads(run, ["RotorThrust"])
    with pytest.raises(InputError, match="Spare is not valid"):
        read_loads(run, ["spare"])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE[:-1], "ends at 9.5 s of 10 s"),
        (TABLE[:1], "ends at 2 s"),
        (TABLE[:0], "cut short"),
        (np.where(TABLE == 81, np.nan, TABLE), "RotThrust is not a number at 9 s"),
    ],
)
def test_a_run_that_failed_does_not_pass(finished, table, message):
    with pytest.raises(InputError, match=message):
        read_loads(finished(table)[0], None)


def test_stale_cut_and_absent_output_does_not_pass(finished):
    run, path = finished()
    whole = path.read_bytes()
    for length in range(0, len(whole) - 30, 7):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError):
            read_loads(run, None)
    path.unlink()
    with pytest.raises(InputError, match="run OpenFAST on it"):
        read_loads(run, None)
