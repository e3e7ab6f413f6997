"""The command line: parse, call the library, print. Nothing else in the package prints.

Start-up is most of a small run. So only the command in hand is loaded, it imports the library
when it runs, and NumPy starts after :func:`main` has limited its threads.
"""

import gc
import os
import signal
import sys


def main() -> None:
    # The package runs its own threads; BLAS's would start at import and spin on other cores.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"
    # The search for plug-ins opens every installed package's metadata.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    # Imports make many objects and little garbage; looking for it slows start-up.
    gc.set_threshold(200_000)
    # A scheduler's SIGTERM and Windows' Ctrl-Break should remove temporary files, as Ctrl-C does.
    for stop in (signal.SIGTERM, getattr(signal, "SIGBREAK", signal.SIGTERM)):
        signal.signal(stop, lambda number, frame: sys.exit(128 + number))
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")

    from tidesynth.cli.commands import make_app

    try:
        make_app(*sys.argv[1:2])(prog_name="tidesynth")
    finally:
        gc.freeze()  # spares a last search of every object on the way out
