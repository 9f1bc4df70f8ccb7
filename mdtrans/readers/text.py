"""Reading a text file however it was saved."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from mdtrans.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Each byte that is not UTF-8 is read as Windows-1252, so a file may even mix the two.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_PLAIN = _WINDOWS | str.maketrans({"\ufeff": "", "\xa0": " ", "\udca0": " ", "−": "-"})
_UNUSUAL = re.compile(f"[{''.join(map(chr, _PLAIN))}]")
CHUNK, LONGEST_LINE = 2**20, 10**6  # bytes


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:200]
    if head.count(0) > len(head) // 4:  # UTF-16 without its mark
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def _errors(encoding: str) -> str:
    return "surrogateescape" if encoding == "utf-8" else "replace"


def unreadable(path: Path, error: OSError) -> InputError:
    """Return the error for a file that the system does not let us read."""
    return InputError(f"{path}: cannot be read: {error.strerror}.")


def _not_text(path: Path) -> InputError:
    return InputError(f"{path}: this is not a text file. Save it as plain text in UTF-8.")


def read_text(path: Path, megabytes: int) -> str:
    """Return the text of a UTF-8, UTF-16, UTF-32 or Windows-1252 file, with plain line ends."""
    try:
        with path.open("rb") as file:
            raw = file.read(megabytes * 10**6 + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    if len(raw) > megabytes * 10**6:
        raise InputError(f"{path}: the file is larger than the limit of {megabytes} MB.")
    encoding = _encoding(raw)
    text = raw.decode(encoding, _errors(encoding)).translate(_WINDOWS)
    if "\0" in text:
        raise _not_text(path)
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\xa0", " ")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _recoded(path: Path) -> Iterator[bytes]:
    """Yield the file in UTF-8, a chunk at a time."""
    try:
        with path.open("rb") as file:
            raw = file.read(CHUNK)
            encoding = _encoding(raw)
            decoder = codecs.getincrementaldecoder(encoding)(_errors(encoding))
            while raw:
                if not (encoding == "utf-8" and raw.isascii() and not decoder.getstate()[0]):
                    text = _UNUSUAL.sub(lambda found: _PLAIN[ord(found[0])], decoder.decode(raw))
                    raw = text.encode()
                yield raw
                raw = file.read(CHUNK)
    except OSError as error:
        raise unreadable(path, error) from None


def text_chunks(path: Path) -> Iterator[bytes]:
    """Yield a file too large for `read_text` as whole lines in UTF-8, with plain line ends.

    A last line that has no line end comes alone, as the last chunk.
    """
    rest, padded = b"", False
    for whole in _recoded(path):
        raw = whole.rstrip(b"\0")  # a crash can leave zeros at the end of a file
        if b"\0" in raw or (padded and raw):
            raise _not_text(path)
        padded = len(raw) < len(whole)
        text, held = rest + raw, b""
        if b"\r" in text:
            # Its line feed may be the first byte of the next chunk.
            held = b"\r" * text.endswith(b"\r")
            text = text.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = text.rfind(b"\n") + 1
        rest = text[end:] + held
        if len(rest) > LONGEST_LINE:
            raise InputError(f"{path}: a line is longer than the limit of {LONGEST_LINE:,} bytes.")
        if end:
            yield text[:end]
    if rest := rest.rstrip(b"\x1a"):
        yield rest.replace(b"\r", b"\n")
