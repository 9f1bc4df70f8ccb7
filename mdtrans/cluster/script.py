"""Batch scripts. Each carries its own copy of the deck, so later edits do not reach queued jobs."""

import json
import math
import os
import shlex
import sys
from dataclasses import asdict, dataclass, replace
from itertools import groupby, takewhile
from pathlib import Path
from typing import Any

from mdtrans.cluster.options import value_of, without
from mdtrans.deck.source import Source
from mdtrans.errors import InputError
from mdtrans.storage.atomic import check_version
from mdtrans.storage.folder import SLURM

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Request:
    """All that a job needs to know."""

    name: str  # of the deck
    base: str  # the folder that its paths are relative to
    deck: dict[str, Any]
    output: str  # an absolute path
    title: str
    threads: int
    at_once: int | None  # the most tasks that may run at once
    checkpoint_seconds: float
    time_limit: float | None  # seconds. Zero is no limit, and None leaves it to Slurm.
    options: list[str]  # for sbatch

    @property
    def source(self) -> Source:
        """The deck."""
        return Source(self.name, Path(self.base), self.deck)

    @property
    def folder(self) -> Path:
        """The output folder."""
        return Path(self.output)

    @property
    def clusters(self) -> str:
        """The names of the clusters that the jobs may go to, or nothing for the local one."""
        return value_of(self.options, "--clusters") or ""

    def on(self, clusters: str) -> "Request":
        """Return the same request for other clusters."""
        chosen = [f"--clusters={clusters}"] * bool(clusters)
        return replace(self, options=without(self.options, "--clusters") + chosen)


def read_request(text: str) -> Request:
    """Return the request that a script passes to its job."""
    try:
        given = json.loads(text)
        check_version(Path("the job script"), given.pop("format_version"), FORMAT_VERSION)
        return Request(**given)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError("The job script is damaged. Write it anew with mdtrans submit.") from None


def directive(option: str) -> str:
    """Return the #SBATCH line of an option, whose value stays one word whatever it holds."""
    name, equals, value = option.partition("=")
    if shlex.quote(value) != value and equals:
        value = '"{}"'.format(value.replace("\\", "\\\\").replace('"', '\\"'))
    return f"#SBATCH {name}{equals if name.startswith('--') else ' ' * len(equals)}{value}"


def command_line(script: str) -> list[str]:
    """Return a script's directives as arguments of sbatch.

    A variable in the environment overrules a directive, and only an argument overrules that.
    """
    directives = takewhile(bool, script.split("\n")[1:])
    return [word for line in directives for word in shlex.split(line)[1:]]


def job_name(request: Request, pool: bool) -> str:
    """Return the name of the array, or of the job that pools."""
    title = "".join(c if c.isprintable() else " " for c in request.title)
    return ("pool " * pool + title)[:100].strip() or "mdtrans"


def _script(request: Request, name: str, extra: list[str], log: str, arguments: str) -> str:
    """Return a batch script. `log` is the name of its log file, with Slurm's % patterns."""
    logs = f"{request.folder / SLURM}/"
    # A directive is one line, a backslash in a file's name turns its patterns off, and Slurm may
    # not create a missing folder. In these cases the script opens its log itself.
    direct = logs.isprintable() and "\\" not in logs and os.path.isdir(logs)
    limit = request.time_limit
    options = [
        f"--job-name={name}",
        f"--output={logs.replace('%', '%%')}{log}" if direct else "--output=/dev/null",
        "--open-mode=append",
        "--nodes=1",
        "--ntasks=1",
        "--requeue",
        *([f"--time={math.ceil(limit / 60)}"] if limit is not None else []),
        *extra,
        *request.options,
    ]
    for pattern, part in ("%A", "ARRAY_JOB"), ("%a", "ARRAY_TASK"), ("%j", "JOB"):
        log = log.replace(pattern, f"${{SLURM_{part}_ID}}")
    lines = ["#!/bin/sh", *map(directive, options), ""]
    if not direct:
        lines += [f"mkdir -p {shlex.quote(logs)}", f'exec >>{shlex.quote(logs)}"{log}" 2>&1']
    lines.append(f"exec {shlex.quote(sys.executable)} -m mdtrans job{arguments} <<'END'")
    content = json.dumps({"format_version": FORMAT_VERSION} | asdict(request), indent=1)
    return "\n".join([*lines, content, "END", ""])


def arrays(numbers: list[int], largest: int) -> dict[int, list[int]]:
    """Split rising task numbers into arrays: each one's offset, and its indices up to `largest`."""
    groups = groupby(numbers, lambda number: (number - 1) // largest * largest)
    return {offset: [number - offset for number in group] for offset, group in groups}


def ranges(indices: list[int]) -> str:
    """Return rising numbers as in "1-3,7"."""
    runs = groupby(enumerate(indices), lambda pair: pair[1] - pair[0])
    spans = ([index for _, index in run] for _, run in runs)
    return ",".join(f"{span[0]}" + f"-{span[-1]}" * (len(span) > 1) for span in spans)


def array_script(request: Request, offset: int, indices: list[int]) -> str:
    """Return the script of the tasks `offset` + `indices`."""
    notice = min(120, max(10, (request.time_limit or 600) / 10))
    extra = [
        f"--array={ranges(indices)}" + f"%{request.at_once}" * bool(request.at_once),
        f"--cpus-per-task={request.threads}",
        f"--signal=B:USR1@{notice:.0f}",
    ]
    task = f" --task $(({offset} + ${{SLURM_ARRAY_TASK_ID:?}}))"
    return _script(request, job_name(request, False), extra, "%A_%a.log", task)


def pool_script(request: Request) -> str:
    """Return the script that pools the results."""
    return _script(request, job_name(request, True), [], "%j.log", "")
