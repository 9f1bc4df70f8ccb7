"""The ways a command can end early, each with its exit status."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class MdtransError(Exception):
    """A problem that is reported to the user in one message, without a traceback."""

    exit_status = 1


class InputError(MdtransError):
    """The deck, a file that it names or an option cannot be used."""

    exit_status = 2


class RunFailed(MdtransError):
    """The simulation blew up. What was sampled before is kept."""


class RunStopped(MdtransError):
    """The run ended before its last step. The same command continues it."""

    exit_status = 75


class Waiting(RunStopped):
    """A task of a job array cannot go on until other replicas have caught up."""


@contextmanager
def prefix_errors(prefix: str, kind: type[Exception] = InputError) -> Iterator[None]:
    """Turn an error of this kind into an InputError whose message begins with `prefix`."""
    try:
        yield
    except kind as error:
        raise InputError(f"{prefix}{error}") from None


def close_match(word: str, choices: Iterable[str]) -> str | None:
    """Return the one of `choices` that `word` is a misspelling of, if any."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = get_close_matches(word.lower()[:80], by_lower, n=1, cutoff=0.7)
    return by_lower[close[0]] if close else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that names the closest of `choices`, or lists them all."""
    listed = list(dict.fromkeys(choices))
    if close := close_match(word, listed):
        return f'Did you mean "{close}"?'
    return f"Choose from: {', '.join(listed)}." if listed else "There is none."
