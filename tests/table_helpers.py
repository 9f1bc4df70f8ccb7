"""Tables of known fluxes, and ways to analyse them."""

import json
import re

import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks import table as known
from mdtrans.cli import commands
from mdtrans.readers.tables.columns import Request
from mdtrans.readers.tables.table import read_table

LONG = next(known.pieces(6000))  # Step, J, Q and M in metal units
ROWS = LONG[:60]
HEADER = " ".join(known.NAMES[:4])
STATE = ["--volume", "65 nm³", "--temperature", "1400 K", "--sample-every", "5 fs"]
ALL = ["--energy-flux", "J", "--charge-flux", "Q", "--other-flux", "M"]
KCAL = 23.060547830619  # per mol, in one eV


def lines(rows=ROWS[:, :4], separator=" ", number="{:.10e}"):
    return [separator.join([f"{row[0]:.0f}", *map(number.format, row[1:])]) for row in rows]


def joined(*parts):
    flat = [line for part in parts for line in ([part] if isinstance(part, str) else part)]
    return "\n".join(flat) + "\n"


def run_in_log(rows, header=HEADER):
    memory = "Per MPI rank memory allocation (min/avg/max) = 3.1 | 3.1 | 3.1 Mbytes"
    end = "Loop time of 0.5 on 1 procs for 100 steps with 64 atoms"
    return ["run 100", memory, header, *lines(rows), end, "Histogram: 1 0 0", "  1 by 1 by 1 MPI"]


def read(path, vector="J"):
    table = read_table(path, Request((vector,), {}))
    return table.rows(table.layout.vectors)[:][:, 0], " ".join(table.warnings)


def invoke(*arguments):
    return CliRunner().invoke(commands, ["analyze", *map(str, arguments)], catch_exceptions=False)


def analyse(path, *options):
    done = invoke(path, *STATE, *(options or ALL), "--json")
    assert done.exit_code == 0 and not done.stderr
    return json.loads(done.stdout, parse_constant=pytest.fail)


def table_of(rows, names=known.NAMES):
    return joined(" ".join(names), lines(rows))


def same(found, expected):
    return found.shape == expected.shape and np.allclose(found, expected, rtol=1e-9, atol=0)


def conductivity(analysis):
    return analysis["results"]["thermal_conductivity"]


def offered(analysis, words):
    """Return the value that a warning gives for a mistake."""
    warnings = " ".join(analysis["warnings"])
    return float(re.search(re.escape(words) + r"[^.]*? would be (\S+)", warnings)[1])
