"""Starting and dismissing the threads that help with force evaluations."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from numba import literal_unroll

from mdtrans.forces.team import DISMISSED, Team, await_call, posted
from mdtrans.forces.term import Evaluation, Terms, add_term
from mdtrans.jit import kernel


@kernel
def _serve(team: Team, terms: Terms) -> None:
    """Work on each of the terms in turn, whenever rank 0 comes to it."""
    going = True
    while going:
        for term in literal_unroll(terms):
            going = going and await_call(team)
            if going:
                positions, force, energy, virial, per_atom = posted(team)
                add_term(term, positions, Evaluation(force, energy, virial), per_atom)


def _for_rank(term: Any, rank: int) -> Any:
    """Return a term as another thread sees it: the same arrays, and its own rank."""
    if hasattr(term, "for_rank"):
        return term.for_rank(rank)
    return term._replace(team=term.team._replace(rank=rank))


class Crew:
    """The threads of rank 1 and up. They exist only while the crew does."""

    def __init__(self, team: Team) -> None:
        self._team, self._terms = team, tuple[Any, ...]()
        self._views: list[tuple[Team, Terms]] = []
        self._pool = ThreadPoolExecutor(max(1, team.size - 1))

    @contextmanager
    def helping(self, terms: Terms) -> Iterator[None]:
        """Serve evaluations of `terms`. Without this, rank 0 would wait for ever."""
        order = self._team.board[0]
        if terms is not self._terms:
            shared = [term for term in terms if hasattr(term, "team")]
            self._terms, self._views = terms, []
            order[DISMISSED] = True
            for rank in range(1, self._team.size):
                view = self._team._replace(rank=rank), tuple(_for_rank(t, rank) for t in shared)
                _serve(*view)  # compiles it here, where a failure can be raised
                self._views.append(view)
        order[DISMISSED] = False
        try:
            working = [self._pool.submit(_serve, *view) for view in self._views]
            yield
        finally:
            order[DISMISSED] = True
        for future in working:
            future.result()
