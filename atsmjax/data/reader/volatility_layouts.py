"""From a long or wide grid of option volatilities to a row for each quote."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from atsmjax.data.options import Options
from atsmjax.data.reader import volatility_words as words
from atsmjax.data.reader.body import Body, NoTableError, count, find_body, quoted
from atsmjax.data.reader.grid import Grid
from atsmjax.data.reader.numbers import SENTINELS, is_missing, parse_number, parse_numbers
from atsmjax.data.reader.table import as_title, check_row_lengths
from atsmjax.data.reader.units import looks_like_years
from atsmjax.data.window import iso
from atsmjax.errors import DataError, DataWarning

_RELATIVE = re.compile(r"offset|spread|rel|bp|shift", re.IGNORECASE)
_MOST_TRANSPOSED_ROWS = 2000
_NO_TABLE = (
    "Found no volatilities. Give columns headed date, expiry, tenor and normal_vol, or a column of "
    "dates and one for each option, headed by its expiry and then its tenor, as 1Yx10Y."
)


class Quotes(NamedTuple):
    """`rows` has the day, expiry, tenor, value, percent sign and words of each quote, and its row.

    Attributes:
        title: what stands over all of them.
        shifts: the distinct values in a column of shifts.
        own: the layout is that which `read_volatilities` returns.
    """

    rows: pd.DataFrame
    title: str
    shifts: np.ndarray
    own: bool


class _Series(NamedTuple):
    """A column of quotes. Its times, as written, and its words are one text or one for each row."""

    column: int
    heading: str
    expiry: str | pd.Series
    tenor: str | pd.Series
    words: str | pd.Series


def _texts(body: Body, column: int, unit: str = "") -> pd.Series:
    texts, which = body.grid.distinct(body.grid.index[body.rows, column])
    return pd.Series(np.array([t + unit * t[-1:].isdigit() for t in texts], object)[which])


def _roles(header: list[str]) -> dict[str, tuple[int, str]]:
    named = [(column, *words.role_of(heading)) for column, heading in enumerate(header)]
    return {role: (column, unit) for column, role, unit in named[::-1] if role}


def _numeric(body: Body) -> list[int]:
    numbers = ~np.isnan(body.grid.numbers(body.grid.index[body.rows]))
    return [c for c in np.flatnonzero(numbers.any(axis=0)).tolist() if c != body.date_column]


def _spread(cells: list[str]) -> list[str]:
    """A merged cell heads the columns to its right too."""
    return pd.Series([text or None for text in cells], dtype=object).ffill().fillna("").tolist()


def _level_names(body: Body) -> list[str]:
    levels = body.grid.levels if len(body.grid.levels) > 1 else ()
    rows = zip(body.head_rows, body.head, strict=True)
    return [levels[row] if row < len(levels) else cells[body.date_column] for row, cells in rows]


def _two_rows(body: Body, numeric: list[int]) -> tuple[list[_Series], int, bool] | None:
    """Expiries in one row of headings, and tenors in another."""
    head = [_spread(cells) for cells in body.head]
    timed = [i for i, row in enumerate(head) if all(words.time_in(row[c]) for c in numeric)]
    if len(timed) != 2:
        return None
    roles, units = zip(*(words.role_of(_level_names(body)[i]) for i in timed), strict=True)
    times = [[t + u * t[-1:].isdigit() for t in head[i]] for i, u in zip(timed, units, strict=True)]
    expiry, tenor = times[::-1] if roles[0] == "tenor" or roles[1] == "expiry" else times
    if not any(roles):
        body.notes.append("The upper row of headings is taken for the expiries.")
    others = [_spread(["", *row[1:]]) for i, row in enumerate(body.head) if i not in timed]
    series = [
        _Series(
            c, f"{expiry[c]} x {tenor[c]}", expiry[c], tenor[c], "\n".join(r[c] for r in others)
        )
        for c in numeric
    ]
    own = roles == ("expiry", "tenor") and all(
        text[-1].isdigit() for s in series for text in s[2:4]
    )
    return series, timed[0], own


def _wide(body: Body, top: int, numeric: list[int]) -> list[_Series]:
    """Rows of words above or below the headings, such as a vendor's fields, belong to them."""
    header = body.head[top]
    others = [_spread(row) for row in body.head if row is not header and any(row[1:])]
    pairs = {c: pair for c in numeric if (pair := words.pair_in(header[c]))}
    return [
        _Series(c, header[c], expiry, tenor, "\n".join([*(row[c] for row in others), rest]))
        for c, (expiry, tenor, rest) in pairs.items()
    ]


def _value_columns(header: list[str], columns: list[int]) -> list[int]:
    columns = [c for c in columns if header[c] and not words.is_other(header[c])]
    named = [c for c in columns if words.names_volatility(header[c])] or columns
    return [c for c in named if "mid" in header[c].lower()] or named


def _long(body: Body, top: int, numeric: list[int]) -> list[_Series]:
    """Each row names its option, or only its expiry if tenors head the columns."""
    header, roles = body.head[top], _roles(body.head[top])
    taken = [body.date_column, *(column for column, _ in roles.values())]
    free = [c for c in numeric if c not in taken]
    labels = [_texts(body, c) for c in range(len(header)) if c not in (*taken, *numeric)]
    times = {role: _texts(body, *roles[role]) for role in ("expiry", "tenor") if role in roles}
    for i, texts in enumerate(labels):
        pairs = {text: words.pair_in(text) for text in texts.unique()}
        if len(times) < 2 and any(pairs.values()):
            parts = zip(*(pairs[text] or (text, text, "") for text in texts), strict=True)
            times["expiry"], times["tenor"], labels[i] = map(pd.Series, parts)
    said = pd.Series("", range(len(body.rows)), object)
    for texts in labels:
        said += "\n" + texts.astype(object)
    if len(times) == 2:
        expiry, tenor = times["expiry"], times["tenor"]
        columns = _value_columns(header, free)
        return [_Series(c, header[c], expiry, tenor, said + "\n" + header[c]) for c in columns]
    tenors = {c: own for c in free if "expiry" in times and (own := words.tenor_in(header[c]))}
    return [
        _Series(c, header[c], times["expiry"], tenor, said + "\n" + rest)
        for c, (tenor, rest) in tenors.items()
    ]


def _candidates(body: Body, numeric: list[int]) -> Iterator[tuple[list[_Series], int, bool]]:
    if stacked := _two_rows(body, numeric):
        yield stacked
    for layout in (_wide, _long):
        for top in reversed(range(len(body.head))):
            if any(body.head[top][column] for column in numeric):
                yield layout(body, top, numeric), top, False


def _at_the_money(body: Body, header: list[str]) -> np.ndarray:
    """A strike of 0 is at the money only if strikes are distances from the forward."""
    if "strike" not in (roles := _roles(header)):
        return np.ones(len(body.rows), bool)
    heading, texts = header[roles["strike"][0]], _texts(body, roles["strike"][0])
    distinct = texts.unique().tolist()
    numbers = np.array([parse_number(re.sub("(?i)bps?$", "", text)) for text in distinct])
    relative = _RELATIVE.search(heading) or "money" in heading.lower() or (numbers <= -10).any()
    named = [is_missing(text) or words.is_at_the_money(text) for text in distinct]
    kept = texts.isin(np.compress(named | (numbers == 0) & bool(relative), distinct)).to_numpy()
    if not kept.any():
        raise DataError(
            f"No row under {heading!r} is marked as at the money, and only those are used. Mark "
            'them "atm", or remove that column if all are.'
        )
    if not kept.all():
        body.notes.append(f"Left out {count((~kept).sum(), 'row')} away from the money.")
    return kept


def _values(body: Body, series: _Series, kept: np.ndarray) -> pd.DataFrame:
    cells = body.grid.take(body.grid.index[body.rows, series.column])
    numbers = parse_numbers(cells)

    def first(mask: np.ndarray) -> str:
        i = int(mask.argmax())
        place = f"on {iso(body.days[i])} (row {body.rows[i] + 1}) under {series.heading!r}"
        return f"{cells[i].as_py()[:40]!r} {place}"

    values = np.where(np.isin(numbers.values, SENTINELS) | ~kept, np.nan, numbers.values)
    if (wrong := (numbers.garbled & kept) | np.isinf(values)).any():
        raise DataError(f"{first(wrong)} is not a number. Correct it or leave it empty.")
    if (wrong := values <= 0).any():
        raise DataError(f"{first(wrong)} is not positive. Correct it, or leave a gap empty.")
    if (unread := numbers.words & kept).any():
        message = f"Read {count(unread.sum(), 'cell')} of text as missing, first {first(unread)}."
        warnings.warn(message, DataWarning, stacklevel=2)
    quotes = {"day": body.days, "row": body.rows + 1, "value": values, "signed": numbers.percent}
    return pd.DataFrame(quotes | series._asdict()).dropna(subset="value")


def _in_months(rows: pd.DataFrame) -> pd.DataFrame:
    texts = pd.unique(rows[["expiry", "tenor"]].to_numpy().ravel())
    months = {text: words.time_in(text) or np.nan for text in texts}
    read = rows.assign(**{role: rows[role].map(months) for role in ("expiry", "tenor")})
    for role in ("expiry", "tenor"):
        for _, quote in rows[read[role].isna()].head(1).iterrows():
            raise DataError(
                f"Row {quote['row']} has a quote whose {role} is {quote[role][:40]!r}. Give a "
                "length of time, such as 3m or 10y."
            )
    longest = max((months[text] for text in texts if text[-1].isdigit()), default=np.inf)
    if looks_like_years(longest):
        raise DataError(
            f"The expiries and tenors, up to {longest:g}, look like years, but a bare number is "
            f"months. Write {longest:g}y or {longest:g}m, and so on."
        )
    return read


def _upright(grid: Grid, options: Options, notes: list[str]) -> Quotes:
    try:
        body = find_body(grid, options)
    except NoTableError:
        raise NoTableError(f"{_NO_TABLE} Dates are best written as 2020-12-31.") from None
    numeric = _numeric(body)
    series, top, own = next((one for one in _candidates(body, numeric) if one[0]), ([], 0, False))
    if not series:
        raise NoTableError(_NO_TABLE)
    header = body.head[top]
    check_row_lengths(body, ["".join(cells) for cells in zip(*body.head[top:], strict=True)])
    roles, kept = _roles(header), _at_the_money(body, header)
    used = {one.column for one in series} | {column for column, _ in roles.values()}
    if ignored := [header[column] for column in numeric if column not in used and header[column]]:
        body.notes.append(f"Ignored {quoted(ignored)}.")
    rows = pd.concat([_values(body, one, kept) for one in series], ignore_index=True)
    if rows.empty:
        raise DataError("Every volatility at the money is missing. Check the download.")
    other = rows["words"].map({text: words.is_other(text) for text in rows["words"].unique()})
    if (other := other.to_numpy(bool)).all():
        raise DataError("No quote is a volatility at the money. Give those, under plain headings.")
    if other.any():
        left = quoted([" ".join(text.split()) for text in rows["words"][other].unique()])
        body.notes.append(f"Left out the quotes marked {left}.")
    shifts = _texts(body, roles["shift"][0])[kept].unique() if "shift" in roles else []
    title = f"{grid.name}\n{as_title(body.head[:top])}\n{body.foot}"
    notes += body.notes
    return Quotes(
        _in_months(rows[~other]), title, np.array([parse_number(text) for text in shifts]), own
    )


def find_quotes(grid: Grid, options: Options, notes: list[str]) -> Quotes:
    try:
        return _upright(grid, options, notes)
    except NoTableError:
        if len(grid.index) > _MOST_TRANSPOSED_ROWS:
            raise
        return _upright(grid.transposed(), options, notes)
