"""The fast path through a text table: a kernel that reads rows until a line is something else."""

import numpy as np

from mdtrans.jit import helper, kernel
from mdtrans.units import AnyArray, FloatArray, IntArray

# Why `scan` stopped.
END, OTHER_LINE, NOT_A_NUMBER, MIXED_MARKS = range(4)

COMMENT_MARKS = "#%!@&/"
_IS_COMMENT = np.array([chr(byte) in COMMENT_MARKS for byte in range(256)])
_NEWLINE, _SPACE, _TAB, _QUOTE, _HASH, _PLUS, _MINUS, _POINT, _COMMA, _ZERO = b'\n \t"#+-.,0'
_D, _E, _LOWER_CASE = ord("d"), ord("e"), 32
_POWERS = np.array([float(f"1e{power}") for power in range(310)])
_FULL = 10**17  # digits past these are below the precision of a double


@helper
def _number(text: AnyArray, at: int, comma: bool) -> tuple[float, int, int]:
    """Return the number that starts at `at` or NaN, its end, and its decimal mark or 0.

    The result is correctly rounded up to 15 digits and powers of ±22, and else off by a last bit
    or two.
    """
    sign = -1.0 if text[at] == _MINUS else 1.0
    at += text[at] == _MINUS or text[at] == _PLUS
    first, mantissa, power, mark = at, 0, 0, 0
    while True:
        digit = text[at] - _ZERO
        if 0 <= digit <= 9:
            if mantissa < _FULL:
                mantissa, power = 10 * mantissa + digit, power - (mark != 0)
            else:
                power += mark == 0
        elif mark == 0 and (text[at] == _POINT or (comma and text[at] == _COMMA)):
            mark = _POINT if text[at] == _POINT else _COMMA
        else:
            break
        at += 1
    if at - first == (mark != 0):
        return np.nan, at, 0
    lettered = text[at] | _LOWER_CASE == _E or text[at] | _LOWER_CASE == _D
    if lettered or text[at] == _MINUS or text[at] == _PLUS:
        at += lettered
        direction = -1 if text[at] == _MINUS else 1
        at += text[at] == _MINUS or text[at] == _PLUS
        first, exponent = at, 0
        while _ZERO <= text[at] <= _ZERO + 9:
            exponent, at = min(10 * exponent + text[at] - _ZERO, 9999), at + 1
        # Fortran leaves out the letter only if the exponent has three digits.
        if at == first or not (lettered or (mark != 0 and at - first == 3)):
            return np.nan, at, 0
        power += direction * exponent
    scale = _POWERS[min(abs(power), len(_POWERS) - 1)]
    return sign * (mantissa / scale if power < 0 else mantissa * scale), at, mark


@helper
def _past_blanks(text: AnyArray, at: int, separator: int) -> int:
    while text[at] == _SPACE or (text[at] == _TAB and separator != _TAB):
        at += 1
    return at


@helper
def _ends_field(byte: int, separator: int) -> bool:
    return byte == _NEWLINE or (byte == separator or (byte == _TAB and separator == _SPACE))


@kernel
def scan(
    text: AnyArray,
    start: int,
    line: int,
    separator: int,
    slots: IntArray,
    required: int,
    marks: IntArray,
    out: FloatArray,
) -> tuple[int, int, int, int, int]:
    """Read rows from the byte `start` on, which begins line number `line`.

    `text` ends with a line end. A row has len(slots) fields, and field n goes to
    out[slots[n], row] unless its slot is negative. The first `required` slots must get numbers;
    the others may get NaN. out[-1] gets the line numbers. marks[0] is the file's decimal mark,
    once one was seen. Returns the count of rows, the byte and the line where they end, the reason,
    and the field that it concerns.
    """
    rows = 0
    while start < len(text) and rows < out.shape[1]:
        at = _past_blanks(text, start, separator)
        if _IS_COMMENT[text[at]]:
            return rows, start, line, OTHER_LINE, 0
        if text[at] == _NEWLINE:
            start, line = at + 1, line + 1
            continue
        field, fault, culprit = 0, END, 0
        while True:
            slot = slots[field] if field < len(slots) else -1
            begin, quoted = at, text[at] == _QUOTE
            value, mark = np.nan, 0
            if quoted:
                at = _past_blanks(text, at + 1, separator)
            if slot >= 0:
                value, at, mark = _number(text, at, quoted or separator != _COMMA)
            if quoted:
                at = _past_blanks(text, at, 0)
                while text[at] != _QUOTE and text[at] != _NEWLINE:
                    value, at = np.nan, at + 1
                at += text[at] == _QUOTE
            if separator != _SPACE:
                at = _past_blanks(text, at, separator)
            while not _ends_field(text[at], separator):
                if text[at] == _QUOTE and quoted:  # a doubled quote: the field goes on
                    at += 1
                    while text[at] != _QUOTE and text[at] != _NEWLINE:
                        at += 1
                value, at = np.nan, at + (text[at] != _NEWLINE)
            if field >= len(slots) and at > begin:
                return rows, start, line, OTHER_LINE, field
            if slot >= 0:
                out[slot, rows] = value
                if slot < required and fault == END:
                    if np.isnan(value):
                        fault, culprit = NOT_A_NUMBER, field
                    elif mark != 0 and marks[0] == 0:
                        marks[0] = mark
                    elif mark != 0 and mark != marks[0]:
                        fault, culprit = MIXED_MARKS, field
            field += 1
            if text[at] == _NEWLINE:
                break
            at = _past_blanks(text, at + 1, separator)
            if separator == _SPACE and text[at] == _NEWLINE:
                break
            if text[at] == _HASH and field >= len(slots):
                while text[at] != _NEWLINE:
                    at += 1
                break
        if field < len(slots):
            return rows, start, line, OTHER_LINE, field
        if fault != END:
            return rows, start, line, fault, culprit
        out[-1, rows] = line
        rows, start, line = rows + 1, at + 1, line + 1
    return rows, start, line, END, 0
