"""The scripts that go to a queue."""

import re
import shlex

import pytest

from tidesynth.batch.jobqueue import queue_cluster, site_walltime
from tidesynth.batch.queues import Resources
from tidesynth.batch.study import shard_of


@pytest.fixture
def site():
    pytest.importorskip("dask_jobqueue", reason="the dask extra is not installed")
    import dask

    def settings(system, keys):
        keys = {"scheduler-options": {"host": "127.0.0.1"}} | keys
        return dask.config.set({f"jobqueue.{system}.{key}": value for key, value in keys.items()})

    return settings


@pytest.fixture
def directives(site):
    def of(system, keys, gpu=False):
        resources = Resources(cores=8, memory_bytes=4 << 30, walltime="02:30:00")
        with site(system, keys), queue_cluster(system, resources, gpu) as cluster:
            return [line.split(" ", 1)[1] for line in cluster.job_header.split("\n")]

    return of


@pytest.mark.filterwarnings("ignore:job_extra has been renamed")
@pytest.mark.parametrize("system", ["slurm", "pbs", "lsf"])
@pytest.mark.parametrize(
    ("key", "gpu"),
    [("job-extra-directives", False), ("job-extra-directives", True), ("job-extra", True)],
)
def test_the_sites_directives_name_and_queue_are_kept(directives, system, key, gpu):
    lines = directives(system, {key: ["-x site"], "name": "ours", "queue": "long"}, gpu)
    assert "-x site" in lines and {"ours", "long"} <= {line.split()[-1] for line in lines}
    assert sum("gpu" in line for line in lines) == gpu


@pytest.mark.parametrize(
    ("system", "keys", "line"),
    [
        ("slurm", {"job-cpu": 36}, "--cpus-per-task=36"),
        ("slurm", {"job-cpu": 2}, "--cpus-per-task=8"),
        ("slurm", {"job-mem": "0"}, "--mem=0"),
        ("slurm", {"job-mem": "90GB"}, "--mem=90GB"),
        ("slurm", {"job-mem": 1000}, "--mem=4096M"),
        ("lsf", {"ncpus": 16}, "-n 16"),
        ("lsf", {"mem": 9 * 10**9, "lsf-units": "mb"}, "-M 9000"),
    ],
)
def test_the_sites_request_is_raised_only_where_it_is_short(directives, system, keys, line):
    assert line in directives(system, keys)


@pytest.mark.parametrize(
    ("system", "given", "wanted"),
    [
        ("slurm", "--gres=gpu:a100:1", "--gres=gpu:a100:1"),
        ("slurm", "--gpus-per-node=1", "--gpus-per-node=1"),
        ("slurm", "--gres=scratch:10", "--gres=gpu:1,scratch:10"),
        ("lsf", '-gpu "num=1:mode=shared"', '-gpu "num=1:mode=shared"'),
    ],
)
def test_a_gpu_is_asked_for_once(directives, system, given, wanted):
    lines = directives(system, {"job-extra-directives": [given]}, gpu=True)
    assert [line for line in lines if re.search("gpu|gres", line)] == [wanted]


@pytest.mark.parametrize(
    ("spec", "wanted"),
    [
        (None, "select=1:ncpus=8:mem=4096mb:ngpus=1"),
        ("select=1:ncpus=36:mem=109GB:arch=x", "select=1:ncpus=36:mem=109GB:arch=x:ngpus=1"),
        ("select=1:ncpus=2:vmem=9gb:ngpus=0", "select=1:ncpus=8:vmem=9gb:ngpus=1:mem=4096mb"),
        ("select=1:ngpus=2:mem=1gb", "select=1:ngpus=2:mem=4096mb:ncpus=8"),
        ("select=1:ncpus=8:mem=8gb,place=excl", "select=1:ncpus=8:mem=8gb:ngpus=1,place=excl"),
        ("place=excl", "select=1:ncpus=8:mem=4096mb:ngpus=1,place=excl"),
        ("ncpus=8,mem=8gb", "ncpus=8,mem=8gb,ngpus=1"),
        ("nodes=1:ppn=24", "nodes=1:ppn=24:gpus=1"),
    ],
)
def test_pbs_has_the_gpu_inside_select(directives, spec, wanted):
    lines = directives("pbs", {"resource-spec": spec}, gpu=True)
    assert [line for line in lines if "gpus" in line] == [f"-l {wanted}"]


def test_pbs_with_select_among_the_sites_directives(directives):
    keys = {"job-directives-skip": ["select"], "job-extra-directives": ["-l select=1:ncpus=64"]}
    lines = directives("pbs", keys, gpu=True)
    assert [x for x in lines if "select" in x] == ["-l select=1:ncpus=64:mem=4096mb:ngpus=1"]


@pytest.mark.parametrize(
    ("system", "given", "wanted"),
    [
        ("slurm", "00:30:00", None),
        ("slurm", "1-12", "36:00:00"),
        ("slurm", 90, "01:30:00"),
        ("slurm", "45:30", "00:45:30"),
        ("pbs", 7200, "02:00:00"),
        ("pbs", "4:00:00", "04:00:00"),
        ("lsf", "02:15", "02:15:00"),
    ],
)
def test_the_sites_wall_time_is_read_as_its_queue_would(site, system, given, wanted):
    with site(system, {"walltime": given}):
        assert site_walltime(system) == wanted


@pytest.mark.parametrize("shards", [1, 1000, 1001, 2500, 10**6])
def test_any_number_of_shards_fits_slurms_array_and_covers_each_field_once(cli, case_file, shards):
    result = cli("sbatch", case_file, "-o", "out", "--seeds", "1-2500", "--shards", shards)
    last = int(re.search(r"--array=1-(\d+)\n", result.stdout)[1])
    assert last == min(shards, 1000) and ("3 fields each" in result.stderr) == (shards > 1000)
    shard, fields = shlex.split(result.stdout)[-1], list(range(2500))
    tasks = (shard.replace("$SLURM_ARRAY_TASK_ID", str(task + 1)) for task in range(last))
    assert [field for task in tasks for field in shard_of(fields, task)] == fields


@pytest.mark.parametrize("flags", [[], ["--tower"], ["--folders"], ["--tower", "--folders"]])
def test_sbatch_passes_flags_on(cli, flags):
    cli("init", "--example", "load-set")
    words = shlex.split(cli("sbatch", "load-set.toml", "-o", "out", "--shards", 1, *flags).stdout)
    assert [word for word in words if word in ("--tower", "--folders")] == flags


@pytest.mark.parametrize(
    ("words", "message"),
    [(["-o", "x.bts"], "a batch fills a folder"), (["-o", "x", "--script", "x"], "another name")],
)
def test_sbatch_does_not_mistake_a_file_for_the_folder(cli, case_file, words, message):
    result = cli("sbatch", case_file, "--shards", 1, *words)
    assert result.exit_code == 2 and message in result.stderr
