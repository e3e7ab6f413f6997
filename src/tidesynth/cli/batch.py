"""``tidesynth batch``."""

import sys
from collections.abc import Generator
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tidesynth.cli import batch_options as shared
from tidesynth.cli import terminal
from tidesynth.cli.batch_log import Log, say
from tidesynth.cli.terminal import FAILED, DeviceOption, FormatsOption, SettingsOption, option
from tidesynth.errors import InputError

if TYPE_CHECKING:
    from tidesynth.batch.loadset.runs import Runs
    from tidesynth.batch.run import Backlog
    from tidesynth.batch.study import Job, Variant
    from tidesynth.batch.worker import Orders, Outcome


def batch(
    path: shared.Study,
    folder: shared.Folder = Path(),
    seeds: shared.Seeds = None,
    format_lists: FormatsOption = None,
    settings: SettingsOption = None,
    device: DeviceOption = "auto",
    threads: terminal.ThreadsOption = None,
    memory: shared.Memory = None,
    shard: Annotated[str | None, option("I/N", "Do only part I of N, counting from 1.")] = None,
    scheduler: terminal.SchedulerOption = None,
    cluster: Annotated[
        str | None, option("slurm|pbs|lsf", "Start Dask workers in a queue.")
    ] = None,
    workers: Annotated[int, typer.Option(min=1, metavar="N", help="The most jobs to queue.")] = 4,
    walltime: shared.Walltime = None,
    queue: shared.Queue = None,
    account: shared.Account = None,
    overwrite: shared.Overwrite = False,
    tower: shared.Tower = False,
    folders: shared.Folders = False,
    validate: Annotated[
        bool, typer.Option("--validate", help="Judge the fields as they are made.")
    ] = False,
    site: terminal.SiteOption = None,
    tolerance: terminal.ToleranceOption = None,
    json_path: terminal.JsonOption = None,
    report: terminal.ReportOption = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show count, disk and time; write nothing.")
    ] = False,
) -> None:
    """Make many seeds, or a whole study. Run it again to finish what is missing."""
    from tidesynth.batch import run
    from tidesynth.batch.cluster import run_on_dask, run_on_queue
    from tidesynth.batch.ledger import Ledger
    from tidesynth.batch.queues import parse_bytes
    from tidesynth.batch.study import load_batch, shard_of
    from tidesynth.batch.tables import FIRST_COLUMNS, NOTES
    from tidesynth.batch.worker import Orders
    from tidesynth.cli.destination import check_not_a_file_name
    from tidesynth.io.cases.case import parse_settings
    from tidesynth.io.common.results import check_outputs
    from tidesynth.io.common.staging import check_destination
    from tidesynth.io.fields.formats import parse_formats
    from tidesynth.io.fields.manifest import MANIFEST
    from tidesynth.machine import select_device

    if scheduler and cluster:
        raise InputError("--scheduler and --cluster: give one or the other")
    check_not_a_file_name(folder)
    formats = parse_formats(format_lists or ["bts"])
    changes = ({"synthesis.tower": True} if tower else {}) | parse_settings(settings or [])
    asked = load_batch(path, seeds, changes, folders)
    orders = Orders(
        folder=folder,
        formats=tuple(dict.fromkeys(formats + ["bts"] * bool(asked.openfast))),
        device=device.lower(),
        threads=threads,
        memory=parse_bytes(memory) if memory else None,
        overwrite=overwrite,
        measuring=any((validate, site, tolerance, json_path, report)),
    )
    if orders.measuring and shard:
        raise InputError(
            "--validate: a shard holds only part of the batch; when all are done, run tidesynth "
            f"validate {folder}"
        )
    lists = [folder / name for name in (MANIFEST, NOTES, *FIRST_COLUMNS)]
    check_outputs([json_path, report], inputs=[path, site, *lists])
    # A login node need not have the workers' GPU.
    gpu_elsewhere = (scheduler or cluster) and orders.device == "gpu"
    here = select_device("cpu" if gpu_elsewhere else device, threads)
    jobs = shard_of(asked.jobs, shard) if shard else asked.jobs
    Ledger(folder).check_paths(jobs, orders.formats)
    verdict, runs = None, None
    if asked.openfast:
        from tidesynth.batch.loadset.runs import Runs

        runs = Runs(asked.openfast, folder)
    if orders.measuring:
        from tidesynth.batch.verdict import RunningVerdict

        verdict = RunningVerdict(jobs, site, tolerance)

    def problems(variant: "Variant") -> list[str]:
        found = runs.problems(variant) if runs else []
        if dry_run and (memory or not (scheduler or cluster)):
            found += run.memory_problems(variant, orders, here)
        return found

    backlog, log = run.survey(jobs, orders, problems), Log(bool(asked.study))
    log.describe(asked, jobs, backlog, runs)
    if dry_run:
        failed = sum(map(log.tell, run.foreseen(backlog.todo, here)))
        log.close(written=False)
        seconds = run.estimate_seconds(backlog.todo, orders, here)
        say("Time", f"roughly {_duration(seconds)} here, on {here.description}")
        check_destination(folder, backlog.disk)
        raise typer.Exit(FAILED * bool(backlog.refused or failed))
    check_destination(folder, backlog.disk)
    if len(backlog.refused) < len(jobs):
        Ledger(folder).enrol(asked, runs.description if runs else "")
    if cluster and backlog.todo:
        from tidesynth.batch.jobqueue import site_walltime

        walltime = walltime or site_walltime(cluster.lower())
        resources = shared.resources(threads, memory, walltime, queue, account)
        outcomes = run_on_queue(backlog.todo, orders, cluster.lower(), resources, workers)
    elif scheduler and backlog.todo:
        outcomes = run_on_dask(backlog.todo, orders, scheduler)
    else:
        say("Device", here.description)
        outcomes = run.run_here(backlog.todo, orders)
    with closing(outcomes):
        followed = verdict.following(outcomes) if verdict else outcomes
        unmade = len(backlog.refused) + _follow(followed, backlog, orders, log)
    refused = {outcome.stem for outcome in backlog.refused}
    _hand_over([job for job in jobs if job.stem not in refused], orders, runs)
    if unmade:
        remedy = "mend the cause and run this again"
        say("Failed", f"{unmade} of {len(jobs)} fields are not made; {remedy}")
        raise typer.Exit(FAILED)
    if verdict:
        terminal.deliver_verdict(result := verdict.result(), json_path, report)
        raise typer.Exit(FAILED * (not result.passed))


def _duration(seconds: float) -> str:
    if seconds > 5400:
        return f"{seconds / 3600:.1f} h"
    return f"{seconds / 60:.0f} min" if seconds > 90 else f"{seconds:.0f} s"


def _follow(
    outcomes: "Generator[Outcome, None, None]", backlog: "Backlog", orders: "Orders", log: Log
) -> int:
    """Report outcomes, and publish the manifest if the run is stopped. Returns the unmade."""
    from tidesynth.batch.ledger import Ledger

    ledger, total, made = Ledger(orders.folder), len(backlog.todo), 0
    ledger.clear_leftovers(backlog.todo)
    try:
        with terminal.progress_bar("Generating") as progress, closing(outcomes):
            for count, outcome in enumerate(outcomes, 1):
                made += not outcome.problem
                if not outcome.problem and not sys.stderr.isatty():
                    done = "Checked" if outcome.was_there else "Made"
                    say(done, f"{outcome.stem} ({count}/{total})")
                log.tell(outcome)
                progress(count / total)
                if outcome.disk_full:
                    break
    except BaseException as stop:
        if isinstance(stop, KeyboardInterrupt):
            say("Stopped", f"{made} of {total} fields are made; run this again to finish")
        # Whatever stopped the run matters more than a failure to list it.
        with suppress(InputError, OSError):
            ledger.publish()
        raise
    log.close(written=True)
    return total - made


def _hand_over(jobs: "list[Job]", orders: "Orders", runs: "Runs | None") -> None:
    """Write the manifest, the tables and the OpenFAST runs."""
    from tidesynth.batch.ledger import Ledger
    from tidesynth.batch.tables import RUNS

    ledger = Ledger(orders.folder)
    if not (jobs and ledger.receipts_folder.is_dir()):
        return
    ledger.clear_leftovers(jobs)
    try:
        published = ledger.publish()
        *others, last = published.names
        names = (
            f"{orders.folder / ', '.join(others)} and {last}" if others else orders.folder / last
        )
        say("Wrote", f"{names}, listing {published.fields} field(s)")
        if runs and (written := runs.write({job.variant for job in jobs})):
            say("Wrote", f"{written} OpenFAST run(s) in {orders.folder / RUNS}")
    except InputError as error:
        say("Failed", str(error))
        raise typer.Exit(FAILED) from None
    for name in published.foreign:
        say("Warning", f"{orders.folder / name} is not a batch's, so it is left as it is")
    for name in published.outdated:
        say(
            "Warning",
            f"{orders.folder / name} is OUT OF DATE, because it is open in another program or "
            "read-only; close it and run this again, which makes no field twice",
        )
    if published.unlisted:
        say(
            "Note",
            f"{published.unlisted} field(s) are no longer in their study. Their files are kept, "
            'and the manifest names them under "unlisted"',
        )
    if published.fatigue:
        typer.echo(published.fatigue)
