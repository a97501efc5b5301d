"""From the bytes of a text file to a grid: the encoding and the delimiter."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Iterator

from atsmjax.data.maturities import MONTHS_IN_UNIT
from atsmjax.data.options import Options, spell
from atsmjax.data.reader.dates import MONTH_NAMES
from atsmjax.data.reader.grid import Grid, from_rows
from atsmjax.errors import DataError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " "}
_SAMPLE = 200_000
_WORD_OR_COMMA_NUMBER = re.compile(r"[^,]*|[+-]?\d+,\d+([eE][+-]?\d+)?%?")

# Where whitespace separates cells, these hold together although they contain some.
_SPACED_CELL = re.compile(
    r'"[^"]*"'
    r"|\d\d? [^\W\d]{3,9}\.? \d{4}(?!\S)"
    rf"|(?:{'|'.join(MONTH_NAMES)})[^\W\d]*\.? (?:\d\d?, )?\d{{4}}(?!\S)"
    r"|\d{4} Q\d(?!\S)"
    rf"|[\d.,]+ (?:%|{'|'.join(MONTHS_IN_UNIT)})(?!\S)"
    r"|\S+(?: \d\d?:\d\d\S*)?",
    re.IGNORECASE,
)


def _detect_encoding(raw: bytes) -> str:
    for mark, name in _MARKS.items():
        if raw.startswith(mark):
            return name
    head = raw[:4000]
    if head.count(0) > len(head) / 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    # Digits are the same in all that remain, so the choice can only affect labels.
    for name, sign in (("utf-8", ""), ("cp932", "年"), ("gb18030", "年"), ("cp1252", "")):
        try:
            if sign in raw.decode(name):
                return name
        except UnicodeDecodeError:
            continue
    return "latin-1"


def _decode(raw: bytes, encoding: str | None) -> str:
    encoding = encoding or _detect_encoding(raw)
    try:
        text = raw.decode(encoding).lstrip("\ufeff").rstrip("\0")
    except (LookupError, UnicodeError):
        raise DataError(
            f"The file cannot be decoded as {encoding}. Name its encoding, as in "
            f"{spell('encoding', 'cp1252')}."
        ) from None
    if "\0" in text:
        raise DataError("The file is not text, a workbook or Parquet. Save it as CSV or xlsx.")
    if text[:200].lstrip().startswith(("<", "{", "[{", "[[", "%PDF")):
        raise DataError(
            "The file holds a web page, XML, JSON or PDF, not a table. Download it as CSV or xlsx."
        )
    return text


def _detect_delimiter(text: str) -> str:
    """Choose the delimiter found in most of the data, weighing each line by its digits."""
    votes = dict.fromkeys("\t;|, ", 0)
    for line in text[:_SAMPLE].splitlines():
        bare = re.sub(r'"[^"]*"', "0", line).strip()
        words = bare.split()
        decimal_commas = len(words) > 2 and all(map(_WORD_OR_COMMA_NUMBER.fullmatch, words))
        delimiter = next(
            (d for d in "\t;|," if d in bare and not (d == "," and decimal_commas)), " "
        )
        votes[delimiter] += sum(map(str.isdigit, line))
    return max(votes, key=votes.__getitem__)


def _split(text: str, delimiter: str) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8")
    if delimiter == " ":
        for line in lines:
            plain = not re.search(r"[^\d\s.+/-]", line)
            yield line.split() if plain else _SPACED_CELL.findall(line.lstrip("#"))
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    finished = 0
    try:
        for row in reader:
            spanned = reader.line_num - finished
            if spanned > 1 and any(re.search(rf"\n[\d/.-]{{6}}.*[{delimiter}]", c) for c in row):
                raise csv.Error
            # Empty rows keep the numbering in step with the lines of the file.
            yield from [[]] * (spanned - 1)
            yield row
            finished = reader.line_num
    except csv.Error:
        raise DataError(
            f"Line {finished + 1} has a quotation mark that is not closed, or a cell far too long "
            "for a table. Correct that line."
        ) from None


def read_text(raw: bytes, options: Options) -> Grid:
    text = _decode(raw, options.encoding)
    delimiter = options.delimiter or _detect_delimiter(text)
    delimiter = _NAMED_DELIMITERS.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n\\^':
        raise DataError(f"delimiter is {delimiter!r}. Give one character such as ;, tab or space.")
    return from_rows(_split(text, delimiter), delimiter=delimiter)
