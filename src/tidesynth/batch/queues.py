"""What to ask of a queue, and the script for a Slurm job array."""

import re
import shlex
import sys
from collections.abc import Sequence
from typing import Annotated

from pydantic import Field, field_validator

from tidesynth.errors import InputError
from tidesynth.schema.base import Integer, Schema

_POWERS = {"k": 1, "m": 2, "g": 3, "t": 4}

LARGEST_ARRAY = 1000
"""The highest index that Slurm takes by default (MaxArraySize is 1001)."""


def parse_bytes(text: str) -> int:
    """Such as ``8G`` or ``500MB``, in powers of 1024 as queues count them."""
    found = re.fullmatch(r"\s*(\d{1,9}(?:\.\d+)?)\s*([kmgt])i?b?\s*", text.lower())
    if not found or (size := int(float(found[1]) * 1024 ** _POWERS[found[2]])) < 1 << 20:
        raise InputError(f"--memory: {text!r} is not a size of 1M or more; write it as 8G or 500M")
    return size


class Resources(Schema):
    """For each job. Directives take no quotes, so text is limited to what is safe there."""

    cores: Annotated[Integer, Field(ge=1, le=1024)]
    memory_bytes: Integer
    walltime: str
    queue: str | None = None
    account: str | None = None

    @field_validator("walltime")
    @classmethod
    def _check_walltime(cls, text: str) -> str:
        if not re.fullmatch(r"\d{1,4}:[0-5]\d:[0-5]\d", text):
            raise ValueError(f"{text!r} is not hours:minutes:seconds; write it as 02:00:00")
        return text

    @field_validator("queue", "account")
    @classmethod
    def _check_name(cls, text: str | None) -> str | None:
        if text is not None and not re.fullmatch(r"\w[\w.,@:+-]*", text, re.ASCII):
            raise ValueError(
                f"{text!r} is not a name that a queue takes; use letters, digits and . , @ : + - _"
            )
        return text


def array_script(arguments: Sequence[str], shards: int, resources: Resources, gpu: bool) -> str:
    """``arguments`` follow ``tidesynth batch``. Submitting it again finishes what is missing."""
    # Fewer, longer shards cover the same fields, and share more of their factors.
    shards = min(shards, LARGEST_ARRAY)
    directives = {
        "job-name": "tidesynth",
        "array": f"1-{shards}",
        "cpus-per-task": resources.cores,
        "mem": f"{resources.memory_bytes >> 20}M",
        "time": resources.walltime,
        "partition": resources.queue,
        "account": resources.account,
        "gres": "gpu:1" if gpu else None,
    }
    command = shlex.join([sys.executable, "-m", "tidesynth", "batch", *arguments])
    lines = [
        "#!/bin/bash",
        *(f"#SBATCH --{key}={value}" for key, value in directives.items() if value),
        "set -eu",
        f'exec {command} --shard "$SLURM_ARRAY_TASK_ID/{shards}"',
    ]
    return "\n".join(lines) + "\n"
