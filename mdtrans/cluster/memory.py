"""The memory that a job asks Slurm for."""

import math
import os
import re

from mdtrans.cluster.commands import declares_memory
from mdtrans.cluster.options import full_name, value_of
from mdtrans.planning.plan import Plan
from mdtrans.workflow.resources import peak_memory

LEAST_MEMORY = 1024  # MiB. With it, a small system can compile, analyse and draw.
_OPTIONS = "--mem", "--mem-per-cpu", "--mem-per-gpu"
_VARIABLES = {"SBATCH_MEM_PER_NODE": "--mem", "SBATCH_MEM_PER_CPU": "--mem-per-cpu"}
_MEBIBYTES = {"K": 2**-10, "": 1, "M": 1, "G": 2**10, "T": 2**20}


def needed_memory(plans: list[Plan]) -> int:
    """Return the MiB that a job should have: the forecast, and half as much again."""
    return max(LEAST_MEMORY, math.ceil(1.5 * peak_memory(plans) / 2**20))


def memory_options(options: list[str], needed: int) -> list[str]:
    """Return the request for `needed` MiB that the user's `options` lack.

    A default in the environment is kept if it gives that much, even to a job with one core.
    """
    if any(full_name(option) in _OPTIONS for option in options):
        return []
    if not declares_memory(value_of(options, "--clusters") or ""):
        return []
    for variable, name in _VARIABLES.items():
        if size := re.fullmatch(r"([0-9]{1,12})(?:([KMGT])B?)?", os.getenv(variable, "").upper()):
            mebibytes = int(size[1]) * _MEBIBYTES[size[2] or ""]
            if mebibytes >= needed or mebibytes == 0:  # zero asks for all of a node's memory
                return [f"{name}={size[0]}"]
    return [f"--mem={needed}M"]
