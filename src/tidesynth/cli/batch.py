"""``tidesynth batch``."""

import sys
from collections.abc import Generator
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tidesynth.cli import batch_options as shared
from tidesynth.cli import terminal
from tidesynth.cli.terminal import FAILED, DeviceOption, FormatsOption, SettingsOption, option
from tidesynth.errors import InputError

if TYPE_CHECKING:
    from tidesynth.batch.run import Backlog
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
    walltime: shared.Walltime = "01:00:00",
    queue: shared.Queue = None,
    account: shared.Account = None,
    overwrite: shared.Overwrite = False,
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
    from tidesynth.batch.ledger import SUMMARY
    from tidesynth.batch.queues import parse_bytes
    from tidesynth.batch.study import load_jobs, shard_of
    from tidesynth.batch.worker import Orders
    from tidesynth.io.cases.case import parse_settings
    from tidesynth.io.common.results import check_outputs, write_results
    from tidesynth.io.common.staging import check_destination
    from tidesynth.io.fields.formats import parse_formats
    from tidesynth.io.fields.manifest import MANIFEST
    from tidesynth.machine import format_bytes, select_device

    if scheduler and cluster:
        raise InputError("--scheduler and --cluster: give one or the other")
    orders = Orders(
        folder=folder,
        formats=tuple(parse_formats(format_lists or ["bts"])),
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
    check_outputs([json_path, report], inputs=[path, site, folder / MANIFEST, folder / SUMMARY])
    # A login node need not have the workers' GPU.
    gpu_elsewhere = (scheduler or cluster) and orders.device == "gpu"
    here = select_device("cpu" if gpu_elsewhere else device, threads)
    jobs = load_jobs(path, seeds, parse_settings(settings or []))
    jobs = shard_of(jobs, shard) if shard else jobs
    verdict = None
    if orders.measuring:
        from tidesynth.batch.verdict import RunningVerdict

        verdict = RunningVerdict(jobs, site, tolerance)
    backlog = run.survey(jobs, orders)
    to_make = len(jobs) - backlog.done - len(backlog.refused)
    counts = f"{backlog.done} done, {to_make} to make, {len(backlog.refused)} refused"
    if backlog.other_rotor:
        counts += f"; {backlog.other_rotor} of those done need load proxies for the new rotor"
    _say("Fields", f"{len(jobs)} of {len({job.variant for job in jobs})} case(s): {counts}")
    _say("Disk", f"up to {format_bytes(backlog.disk)} more")
    _describe(backlog)
    if dry_run:
        seconds = run.estimate_seconds(backlog.todo, orders, here)
        _say("Time", f"roughly {_duration(seconds)} here, on {here.description}")
    check_destination(folder, backlog.disk)
    if dry_run:
        raise typer.Exit(FAILED * bool(backlog.refused))
    if cluster and backlog.todo:
        resources = shared.resources(threads, memory, walltime, queue, account)
        outcomes = run_on_queue(backlog.todo, orders, cluster.lower(), resources, workers)
    elif scheduler and backlog.todo:
        outcomes = run_on_dask(backlog.todo, orders, scheduler)
    else:
        _say("Device", here.description)
        outcomes = run.run_here(backlog.todo, orders)
    with closing(outcomes):
        followed = verdict.following(outcomes) if verdict else outcomes
        unmade = len(backlog.refused) + _follow(followed, backlog, orders)
    if unmade:
        remedy = "mend the cause and run this again"
        _say("Failed", f"{unmade} of {len(jobs)} fields are not made; {remedy}")
        raise typer.Exit(FAILED)
    if verdict:
        terminal.show_verdict(result := verdict.result())
        write_results(result, json_path, report)
        raise typer.Exit(FAILED * (not result.passed))


def _duration(seconds: float) -> str:
    if seconds > 5400:
        return f"{seconds / 3600:.1f} h"
    return f"{seconds / 60:.0f} min" if seconds > 90 else f"{seconds:.0f} s"


def _say(label: str, text: str) -> None:
    """One line, however long, so that a log can be searched."""
    print(f"{label:<10}{''.join(c if c.isprintable() else ' ' for c in text)}", flush=True)


def _describe(backlog: "Backlog") -> None:
    """What the cases assume, and each distinct refusal once."""
    from tidesynth.analysis.rotor import TIP_SPEED_RATIO
    from tidesynth.case.advice import defaults_of

    variants = dict.fromkeys(job.variant for job in backlog.todo)
    cases = [variant.case for variant in variants if variant.case]
    if cases:
        _say("Defaults", ", ".join(defaults_of(cases[0])))
    for text in dict.fromkeys(text for case in cases for text in case.assumed):
        _say("Assumed", text)
    if not all(case.rotor and case.rotor.rpm for case in cases):
        _say(
            "Assumed",
            "Where [rotor] is silent, load proxies use the largest rotor that fits, at a "
            f"tip-speed ratio of {TIP_SPEED_RATIO:g}",
        )
    first_stems = {outcome.problem: outcome.stem for outcome in reversed(backlog.refused)}
    for problem, stem in first_stems.items():
        _say("Refused", f"{stem}: {problem}")


def _follow(
    outcomes: "Generator[Outcome, None, None]", backlog: "Backlog", orders: "Orders"
) -> int:
    """Report outcomes and publish the manifest, however the run ends. Returns the unmade."""
    from tidesynth.batch.ledger import SUMMARY, Ledger
    from tidesynth.io.fields.manifest import MANIFEST

    ledger, total, made, said = Ledger(orders.folder), len(backlog.todo), 0, set[str]()
    ledger.clear_leftovers(backlog.todo)
    try:
        with terminal.progress_bar("Generating") as progress, closing(outcomes):
            for count, outcome in enumerate(outcomes, 1):
                made += not outcome.problem
                if outcome.problem:
                    _say("Failed", f"{outcome.stem}: {outcome.problem}")
                elif not sys.stderr.isatty():
                    _say(
                        "Checked" if outcome.was_there else "Made",
                        f"{outcome.stem} ({count}/{total})",
                    )
                for text in set(outcome.warnings) - said:
                    _say("Warning", f"{outcome.stem}: {text}")
                said |= set(outcome.warnings)
                progress(count / total)
                if outcome.disk_full:
                    break
    except BaseException as stop:
        if isinstance(stop, KeyboardInterrupt):
            _say("Stopped", f"{made} of {total} fields are made; run this again to finish")
        # Whatever stopped the run matters more than a failure to list it.
        with suppress(InputError, OSError):
            ledger.publish()
        raise
    ledger.clear_leftovers(backlog.todo)
    try:
        if ledger.receipts_folder.is_dir():
            listed = ledger.publish()
            _say("Wrote", f"{orders.folder / MANIFEST} and {SUMMARY}, listing {listed} field(s)")
    except InputError as error:
        _say("Failed", str(error))
        raise typer.Exit(FAILED) from None
    return total - made
