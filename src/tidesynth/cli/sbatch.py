"""``tidesynth sbatch``."""

import math
import shlex
from pathlib import Path
from typing import Annotated

import typer

from tidesynth.cli import batch_options as shared
from tidesynth.cli.terminal import DeviceOption, FormatsOption, SettingsOption, option


def sbatch(
    path: shared.Study,
    folder: shared.Folder,
    shards: Annotated[int, typer.Option(min=1, metavar="N", help="Jobs in the array.")],
    script: Annotated[
        Path | None, option("FILE", "Where to write it.  [default: print it]")
    ] = None,
    seeds: shared.Seeds = None,
    format_lists: FormatsOption = None,
    settings: SettingsOption = None,
    device: DeviceOption = "auto",
    threads: Annotated[int | None, option("N", "Cores for each job.  [default: 2]")] = None,
    memory: shared.Memory = None,
    walltime: shared.Walltime = None,
    queue: shared.Queue = None,
    account: shared.Account = None,
    overwrite: shared.Overwrite = False,
    tower: shared.Tower = False,
    folders: shared.Folders = False,
) -> None:
    """Write the script that runs a batch as a Slurm job array."""
    from tidesynth.batch.queues import LARGEST_ARRAY, array_script
    from tidesynth.batch.study import load_batch
    from tidesynth.cli.destination import check_not_a_file_name
    from tidesynth.io.cases.case import parse_settings
    from tidesynth.io.common.results import check_outputs
    from tidesynth.io.common.staging import staged
    from tidesynth.io.fields.formats import parse_formats
    from tidesynth.io.fields.manifest import MANIFEST
    from tidesynth.machine import select_device

    # Mistakes should show now, not in the queue.
    select_device("cpu" if device.lower() == "gpu" else device, threads)
    check_not_a_file_name(folder)
    count = len(load_batch(path, seeds, parse_settings(settings or []), folders).jobs)
    words = [str(path.absolute()), f"--output={folder.absolute()}", f"--device={device}"]
    words += [f"--format={','.join(parse_formats(format_lists or ['bts']))}"]
    words += [f"--seeds={seeds}"] * bool(seeds) + ["--overwrite"] * overwrite
    words += ["--tower"] * tower + ["--folders"] * folders
    words += [f"--set={setting}" for setting in settings or []]
    resources = shared.resources(threads, memory, walltime, queue, account)
    text = array_script(words, min(shards, count), resources, device.lower() == "gpu")
    if min(shards, count) > LARGEST_ARRAY:
        typer.echo(
            f"Note: Slurm's arrays hold {LARGEST_ARRAY} jobs by default, so that many share the "
            f"{count} fields; allow --walltime for {math.ceil(count / LARGEST_ARRAY)} fields each",
            err=True,
        )
    if script is None:
        typer.echo(text, nl=False)
        return
    check_outputs([script], inputs=[path, folder, folder / MANIFEST])
    with staged(script) as staging:
        staging.path_for(script).write_bytes(text.encode(errors="surrogateescape"))
    command = shlex.join(["sbatch", str(script)])
    typer.echo(f"Wrote {script}, for {count} fields. Submit it with: {command}")
