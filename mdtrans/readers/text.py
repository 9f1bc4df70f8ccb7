"""Reading a text file however it was saved."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from mdtrans.errors import InputError

# Each byte that is not UTF-8 is read as Windows-1252, so a file may even mix the two.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_PLAIN = _WINDOWS | str.maketrans({"\ufeff": "", "\xa0": " ", "\udca0": " ", "−": "-"})
_UNUSUAL = re.compile(f"[{''.join(map(chr, _PLAIN))}]")
CHUNK, LONGEST_LINE = 2**20, 10**6  # bytes
_NOT_TEXT = "this is not a text file. Save it as plain text in UTF-8."


class BadFile(ValueError):
    """A file cannot be used. The message lacks the path, which `errors_naming` adds."""


@contextmanager
def errors_naming(path: Path) -> Iterator[None]:
    """Turn the errors of reading a file into an `InputError` that begins with its path."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except BadFile as error:
        raise InputError(f"{path}: {error}") from None


def _codec(raw: bytes) -> tuple[str, str]:
    """Return the encoding of a file that begins with `raw`, and the handler of invalid bytes."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32", "replace"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16", "replace"
    head = raw[:200]
    if head.count(0) > len(head) // 4:  # UTF-16 without a byte order mark
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be", "replace"
    return "utf-8", "surrogateescape"


def read_text(path: Path, megabytes: int) -> str:
    """Return the text of a UTF-8, UTF-16, UTF-32 or Windows-1252 file, with plain line ends."""
    with errors_naming(path), path.open("rb") as file:
        if len(raw := file.read(megabytes * 10**6 + 1)) > megabytes * 10**6:
            raise BadFile(f"the file is larger than the limit of {megabytes} MB.")
        if "\0" in (text := raw.decode(*_codec(raw)).translate(_WINDOWS)):
            raise BadFile(_NOT_TEXT)
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\xa0", " ")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _utf8_chunks(file: BinaryIO) -> Iterator[bytes]:
    encoding, errors = _codec(raw := file.read(CHUNK))
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    while raw:
        if not (encoding == "utf-8" and raw.isascii() and not decoder.getstate()[0]):
            raw = _UNUSUAL.sub(lambda found: _PLAIN[ord(found[0])], decoder.decode(raw)).encode()
        yield raw
        raw = file.read(CHUNK)


def text_chunks(path: Path) -> Iterator[bytes]:
    """Yield a file too large for `read_text` as whole lines in UTF-8, with plain line ends.

    A last line that has no line end is a chunk of its own.
    """
    rest, padded = b"", False
    with errors_naming(path), path.open("rb") as file:
        for whole in _utf8_chunks(file):
            raw = whole.rstrip(b"\0")  # a crash can leave zeros at the end of a file
            if b"\0" in raw or (padded and raw):
                raise BadFile(_NOT_TEXT)
            padded = len(raw) < len(whole)
            text, held = rest + raw, b""
            if b"\r" in text:
                # The line feed after a carriage return may be the first byte of the next chunk.
                held = b"\r" * text.endswith(b"\r")
                text = text.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            end = text.rfind(b"\n") + 1
            rest = text[end:] + held
            if len(rest) > LONGEST_LINE:
                raise BadFile(f"a line is longer than the limit of {LONGEST_LINE:,} bytes.")
            if end:
                yield text[:end]
    if rest := rest.rstrip(b"\x1a"):
        yield rest.replace(b"\r", b"\n")
