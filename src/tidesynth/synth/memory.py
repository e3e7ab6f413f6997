"""How much memory a case needs, worked out before anything large is allocated."""

import numpy as np

from tidesynth.case.case import Case
from tidesynth.kernels.device import Device
from tidesynth.kernels.series import coefficient_rows
from tidesynth.machine import require_memory
from tidesynth.synth.choice import generator_of, synthesis_lattice

# The interpreter with its libraries.
_BASE_BYTES = 100_000_000
# Float64 spectra of one column, with their temporaries, for each row and step.
_SPECTRA_BYTES = 48
# The patch of points that each thread transforms, for each step and byte of precision.
_PATCH_BYTES = 8 * 16


def memory_needed(case: Case, device: Device, copies: int = 0) -> int:
    """An estimate of the process's peak host memory in bytes, with any copies of the field."""
    lattice, size = synthesis_lattice(case), np.dtype(case.synthesis.precision).itemsize
    rows = coefficient_rows(max(case.time.synthesised_steps, case.record_steps))
    store = 3 * rows * lattice.nz * lattice.ny * size
    copy = 3 * case.record_steps * case.grid.nz * case.grid.ny * size
    generating = generator_of(case).working_bytes(case, lattice)
    each_thread = max(generating, _PATCH_BYTES * rows * size, 3 * Device().block_bytes)
    fields = store + copy * max(copies, case.synthesis.tower)
    # A block on its way to or from a GPU is copied, and pinned in a power of two of bytes.
    transfers = 2 * min(device.block_bytes, store) if device.is_gpu else 0
    spectra = _SPECTRA_BYTES * rows * lattice.nz
    return _BASE_BYTES + fields + spectra + transfers + device.threads * each_thread


def check_memory(case: Case, device: Device, copies: int = 0, allowed: int | None = None) -> int:
    """Refuse a case that would not fit. Returns the bytes that it leaves free."""
    size = f"{case.grid.ny} x {case.grid.nz} points by {case.record_steps} steps"
    other = ", or set synthesis.solver to 'auto'" if case.synthesis.solver != "auto" else ""
    return require_memory(
        memory_needed(case, device, copies),
        f"grid.ny, grid.nz, time.duration, time.step: {size} need",
        f"use fewer points, steps or threads{other}",
        allowed,
    )
