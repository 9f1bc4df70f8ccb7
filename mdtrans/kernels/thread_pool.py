"""Starting and stopping the threads that help with force evaluations."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from numba import literal_unroll

from mdtrans.jit import kernel
from mdtrans.kernels import team as entry
from mdtrans.kernels.team import SHUTDOWN, Team, at_address, await_broadcast
from mdtrans.kernels.term import Evaluation, Terms, add_terms


@kernel
def _worker(team: Team, terms: Terms, like: Evaluation) -> None:
    """Work on each of the terms in turn, whenever rank 0 comes to it. `like` gives the shapes."""
    running, request = True, team.shared[0]
    while running:
        for term in literal_unroll(terms):
            running = running and await_broadcast(team)
            if running:
                out = Evaluation(
                    at_address(like.force, request[entry.FORCE]),
                    at_address(like.energy, request[entry.ENERGY]),
                    at_address(like.virial, request[entry.VIRIAL]),
                )
                positions = at_address(like.force, request[entry.POSITIONS])
                add_terms((term,), positions, out, request[entry.PER_ATOM] != 0)


class ThreadPool:
    """The threads of rank 1 and up, which work only inside `running`."""

    def __init__(self, team: Team, out: Evaluation) -> None:
        self._team, self._out, self._terms = team, out, tuple[Any, ...]()
        self._views: list[tuple[Team, Terms]] = []
        self._pool = ThreadPoolExecutor(max(1, team.size - 1))

    @contextmanager
    def running(self, terms: Terms) -> Iterator[None]:
        """Let the workers help to evaluate `terms`. Without them, rank 0 would wait for ever."""
        request = self._team.shared[0]
        if terms is not self._terms:
            threaded = [term for term in terms if hasattr(term, "team")]
            self._terms, self._views = terms, []
            request[SHUTDOWN] = True
            for rank in range(1, self._team.size):
                team = self._team._replace(rank=rank)
                view = team, tuple(term._replace(team=team) for term in threaded)
                _worker(*view, self._out)  # compiles it here, where a failure can be raised
                self._views.append(view)
        request[SHUTDOWN] = False
        try:
            working = [self._pool.submit(_worker, *view, self._out) for view in self._views]
            yield
        finally:
            request[SHUTDOWN] = True
        for future in working:
            future.result()
