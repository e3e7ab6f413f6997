"""Virtual records, and cases that draw on a site, for the tests of fitting."""

import json

from cases import SMALL


def sample(cli, case_file, name, changes, *options):
    """Write a record at 2 Hz, and return what the command printed."""
    settings = {"time.step": 0.5} | changes
    words = [
        f"--set={key}={json.dumps(value).replace(':', '=')}" for key, value in settings.items()
    ]
    result = cli("sample", case_file, "-o", name, "--device=cpu", *words, *options)
    assert result.exit_code == 0, result.output
    return result.stdout


def site_case(speed):
    """The small grid on the flood of ``site.toml``. It ends within ``[site]``."""
    keys = f'[flow]\nspeed = {speed}\n[site]\nfile = "site.toml"\ntide = "flood"\n'
    return SMALL.split("[flow]")[0] + keys
