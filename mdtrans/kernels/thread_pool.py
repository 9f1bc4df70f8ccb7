"""Starting and dismissing the threads that help with force evaluations."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from numba import literal_unroll

from mdtrans.jit import kernel
from mdtrans.kernels import team as board
from mdtrans.kernels.team import SHUTDOWN, Team, at_address, await_broadcast
from mdtrans.kernels.term import Evaluation, Terms, add_term


@kernel
def _serve(team: Team, terms: Terms, like: Evaluation) -> None:
    """Work on each of the terms in turn, whenever rank 0 comes to it. `like` gives the shapes."""
    going, order = True, team.board[0]
    while going:
        for term in literal_unroll(terms):
            going = going and await_broadcast(team)
            if going:
                out = Evaluation(
                    at_address(like.force, order[board.FORCE]),
                    at_address(like.energy, order[board.ENERGY]),
                    at_address(like.virial, order[board.VIRIAL]),
                )
                positions = at_address(like.force, order[board.POSITIONS])
                add_term(term, positions, out, order[board.PER_ATOM] != 0)


class ThreadPool:
    """The threads of rank 1 and up. They exist only while the crew does."""

    def __init__(self, team: Team, out: Evaluation) -> None:
        self._team, self._out, self._terms = team, out, tuple[Any, ...]()
        self._views: list[tuple[Team, Terms]] = []
        self._pool = ThreadPoolExecutor(max(1, team.size - 1))

    @contextmanager
    def running(self, terms: Terms) -> Iterator[None]:
        """Serve evaluations of `terms`. Without this, rank 0 would wait for ever."""
        order = self._team.board[0]
        if terms is not self._terms:
            shared = [term for term in terms if hasattr(term, "team")]
            self._terms, self._views = terms, []
            order[SHUTDOWN] = True
            for rank in range(1, self._team.size):
                team = self._team._replace(rank=rank)
                view = team, tuple(term._replace(team=team) for term in shared)
                _serve(*view, self._out)  # compiles it here, where a failure can be raised
                self._views.append(view)
        order[SHUTDOWN] = False
        try:
            working = [self._pool.submit(_serve, *view, self._out) for view in self._views]
            yield
        finally:
            order[SHUTDOWN] = True
        for future in working:
            future.result()
