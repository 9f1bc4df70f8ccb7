"""The threads that share one force evaluation.

The step loop runs in the thread of rank 0. When it comes to a term that has a `team`, it writes the
addresses of the positions and the output into `shared`, and all threads compute the term together.
Which thread adds up what is fixed by their number, so results repeat to the last bit.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mdtrans.jit import helper
from mdtrans.simd import aligned_zeros
from mdtrans.units import FloatArray, IntArray

# The entries of `Team.shared`: one cache line for rank 0's request, then one for each thread.
_REQUESTS, PER_ATOM, POSITIONS, FORCE, ENERGY, VIRIAL, SHUTDOWN = range(7)
_BARRIERS, _FAILED, _HANDLED = range(3)
_SPINS = 3000  # before a waiting thread offers its core to others


class Team(NamedTuple):
    """One thread's view of the team."""

    rank: int
    size: int
    shared: IntArray  # (1 + size, 8)


def new_team(size: int) -> Team:
    """Return the view of rank 0."""
    return Team(0, size, aligned_zeros((1 + size, 8), np.int64))


def _entry_address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    shared = context.make_array(signature.args[0])(context, builder, args[0])
    return cgutils.get_item_pointer(context, builder, signature.args[0], shared, args[1:3])


@intrinsic
def _read(_typing: Any, shared: Any, _line: Any, _entry: Any) -> Any:
    """Load an entry. What its writer had stored before is then visible."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(_entry_address(context, builder, signature, args), "acquire", 8)

    return types.int64(shared, types.intp, types.intp), emit


@intrinsic
def _write(_typing: Any, shared: Any, _line: Any, _entry: Any, _value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store_atomic(
            args[3], _entry_address(context, builder, signature, args), "release", 8
        )

    return types.void(shared, types.intp, types.intp, types.int64), emit


@intrinsic
def _yield_core(_typing: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, _args: Any) -> None:
        kind = ir.FunctionType(ir.IntType(32), [])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "sched_yield"), [])

    return types.void(), emit


@intrinsic
def at_address(_typing: Any, like: Any, _address: Any) -> Any:
    """Return the array of the same shape whose numbers start at another address."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        array = context.make_array(like)(context, builder, args[0])
        array.data = builder.inttoptr(args[1], array.data.type)
        return array._getvalue()

    return like(like, types.int64), emit


@helper
def barrier(team: Team) -> None:
    """Wait until every thread has come this far."""
    if team.size > 1:
        count = team.shared[1 + team.rank, _BARRIERS] + 1
        _write(team.shared, 1 + team.rank, _BARRIERS, count)
        for line in range(1, 1 + team.size):
            spins = 0
            while _read(team.shared, line, _BARRIERS) < count:
                if (spins := spins + 1) > _SPINS:
                    _yield_core()


@helper
def all_valid(team: Team, valid: bool) -> bool:
    """End a term with a barrier, and tell rank 0 whether it was valid in every thread."""
    team.shared[1 + team.rank, _FAILED] = not valid
    barrier(team)
    for line in range(1, 1 + team.size):
        valid &= not team.shared[line, _FAILED]
    return valid


@helper
def share(team: Team, count: int) -> tuple[int, int]:
    """Return the first and the end of this thread's part of a range."""
    return count * team.rank // team.size, count * (team.rank + 1) // team.size


@helper
def broadcast(team: Team, positions: FloatArray, out: Any, per_atom: bool) -> None:
    """In rank 0, start the other threads on the term. They see all that it has written."""
    if team.size > 1 and team.rank == 0:
        request = team.shared[0]
        request[PER_ATOM], request[POSITIONS] = per_atom, positions.ctypes.data
        request[FORCE], request[ENERGY] = out.force.ctypes.data, out.energy.ctypes.data
        request[VIRIAL] = out.virial.ctypes.data
        _write(team.shared, 0, _REQUESTS, request[_REQUESTS] + 1)


@helper
def await_broadcast(team: Team) -> bool:
    """In any other rank, wait for `broadcast`. Return False if the pool shuts down first."""
    status, spins = team.shared[1 + team.rank], 0
    while _read(team.shared, 0, _REQUESTS) == status[_HANDLED]:
        if _read(team.shared, 0, SHUTDOWN):
            return False
        if (spins := spins + 1) > _SPINS:
            _yield_core()
    status[_HANDLED] += 1
    return True
