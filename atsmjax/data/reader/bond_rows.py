"""Read the rows of a list of bonds: their dates, their numbers, and what their text says."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from atsmjax.data.curves import times_a_year
from atsmjax.data.options import Options, spell
from atsmjax.data.reader import bond_words as words
from atsmjax.data.reader.body import SUMMARY, count, quoted
from atsmjax.data.reader.bond_columns import QUOTES, ROLES, find_header, plain_heading, read_date
from atsmjax.data.reader.dates import Date, to_days
from atsmjax.data.reader.grid import Grid
from atsmjax.data.reader.labels import says_real
from atsmjax.data.reader.numbers import SENTINELS, parse_numbers
from atsmjax.data.window import iso
from atsmjax.errors import DataError

_EXAMPLE = spell("columns", "A=date,B=maturity,C=coupon,D=clean_price")
_TRUE = re.compile(r"y|yes|true|1|1\.0|x", re.I)
_MIDDLE = re.compile(r"\b(mid|indicativ\w*|base|close|closing|end of day|last)\b")
_SIDES = re.compile(r"\b(bid|ask|asked|offer|buy|sell|compra|venda|venta)\b")
_DAY_IN_TEXT = re.compile(r"\d{1,4}[-/. ]\w{1,9}[-/. ]\d{2,4}|[A-Za-z]{3,9} \d\d?,? \d{4}")


def read_rows(
    grids: list[Grid], options: Options, day: int | None, notes: list[str]
) -> pd.DataFrame:
    """Return a row for each quote, from every sheet that lists bonds.

    Dates are days since 1970, and numbers are as they were written. `text` joins the row's words.
    """
    for name, role in options.roles.items():
        if role not in ROLES:
            raise DataError(
                f"columns makes {name!r} {role or 'nothing'!r}. In a list of bonds, say which of "
                f"these each column is, as in {_EXAMPLE}: {', '.join(ROLES)}."
            )
    parts = {}
    for grid in grids:
        try:
            if header := find_header(grid, options):
                parts[grid.name] = _Sheet(grid, *header, options, notes).read(day)
        except DataError as error:
            raise DataError(f"Sheet {grid.name!r}: " * (len(grids) > 1) + str(error)) from None
    if not parts:
        raise DataError(
            "Found no list of bonds. It needs a header, a column of maturity dates such as "
            "2035-05-15, and a price or a yield. If the headings are unusual, say what they are, "
            f"as in {_EXAMPLE}."
        )
    if len(grids) > 1:
        notes.insert(0, f"Used the sheet{'s' * (len(parts) > 1)} {quoted(list(parts))}.")
    notes[:] = dict.fromkeys(notes)
    rows = pd.concat(parts.values(), ignore_index=True)
    if repeated := int(rows.duplicated().sum()):
        notes.append(f"Dropped {count(repeated, 'repeated row')}.")
    return rows.drop_duplicates()


class _Sheet:
    """One grid whose header is known. `rows` are those of its bonds."""

    def __init__(
        self, grid: Grid, top: int, roles: dict[str, list[int]], options: Options, notes: list[str]
    ) -> None:
        self.grid, self.top, self.roles, self.options, self.notes = grid, top, roles, options, notes
        self.header = grid.row(top)
        self.title = [" ".join(filter(None, grid.row(row))) for row in range(top)]
        for name in options.roles:
            if name not in self.header and not re.fullmatch(r"#\d+", name):
                raise DataError(
                    f"There is no column {name!r}. The headings: {quoted(self.header)}."
                )
        below = np.arange(top + 1, len(grid.index))
        texts, which = grid.distinct(grid.index[below, roles["maturity"][0]])
        dated = np.array([read_date(text, options) is not None for text in texts])[which]
        self.rows, self.between = below[dated], below[~dated]

    def read(self, day: int | None) -> pd.DataFrame:
        self._check_lines()
        table = pd.DataFrame(self._dates(day))
        for role in QUOTES:
            if quote := self._quote(role):
                table[role], table[f"{role}_in_percent"] = quote
        if "price" in table and "clean_price" not in table:
            table["clean_price"] = table["price"]
            self.notes.append("Prices are taken to be clean, without accrued interest.")
        table["text"] = self._text()
        table["coupon"], table["coupon_in_percent"] = self._coupons(table["text"])
        table["indexed"] = self._indexed(table["text"])
        table["unusual"] = _each(table["text"], words.is_unusual)
        self._check_coupons(table)
        if "frequency" in self.roles:
            table["frequency"] = self._frequencies(table["coupon"].to_numpy())
        if "id" in self.roles:
            table["bond"] = self._cells(self.roles["id"][0])
        else:
            coupons = _each(table["coupon"], "{:g}".format)
            table["bond"] = coupons + " " + _each(table["maturity"], iso)
        return table

    def _column(self, column: int) -> pa.Array:
        return self.grid.take(self.grid.index[self.rows, column])

    def _cells(self, column: int) -> pd.Series:
        return pd.Series(self._column(column).to_pylist(), dtype=object)

    def _where(self, position: int | np.integer, column: int) -> str:
        text = self.grid.row(self.rows[position])[column]
        return f"Row {self.rows[position] + 1} has {text[:40]!r} under {self.header[column]!r}"

    def _check_lines(self) -> None:
        """No quote may be lost for want of a maturity, nor slip under the wrong heading."""
        maturity = self.roles["maturity"][0]
        quotes = [column for role in QUOTES for column in self.roles.get(role, ())]
        cells = self.grid.index[self.between][:, quotes]
        numbers = ~np.isnan(self.grid.numbers(cells))
        for row in self.between[numbers.any(axis=1)]:
            texts = self.grid.row(row)
            if not any(SUMMARY.match(text) or "perpet" in text.lower() for text in texts):
                raise DataError(
                    f"Row {row + 1} has a quote, but {texts[maturity]!r} in place of a maturity "
                    "date. Correct or remove it."
                )
        if self.grid.delimiter:
            lengths = np.count_nonzero(self.grid.index[self.rows], axis=1)
            width = np.count_nonzero(self.grid.index[self.top])
            spilt = self.grid.filled(self.rows)[:, width : width + 1].any(axis=1)
            for i in np.flatnonzero(spilt | ((lengths < width) & (self.grid.delimiter == " ")))[:1]:
                raise DataError(
                    f"Line {self.rows[i] + 1} has {lengths[i]} cells, but the header has {width}. "
                    "Give every column a heading, and use semicolons between cells if numbers "
                    "have decimal commas."
                )

    def _dates(self, day: int | None) -> dict[str, np.ndarray]:
        """The columns of dates, read together, so that any of them can show day from month."""
        cells = {}
        for role in ("date", "settlement", "maturity"):
            for column in self.roles.get(role, ()):
                texts, which = self.grid.distinct(self.grid.index[self.rows, column])
                dates = [read_date(text, self.options) for text in texts]
                if role in cells or not any(dates):
                    continue
                if None in dates:
                    position = np.argmax(which == dates.index(None))
                    raise DataError(f"{self._where(position, column)}, which is not a date.")
                cells[role] = texts, [date for date in dates if date], which
        if day is not None and "date" in cells:
            raise DataError("The list has dates of its own. Choose among them with start and end.")
        if day is None and not {"date", "settlement"} & set(cells):
            cells["date"] = *self._title_date(), np.zeros(len(self.rows), int)

        # A maturity written as 35 is in 2035, and not in 1935.
        years = [date.year for role in cells if role != "maturity" for date in cells[role][1]]
        earliest = min(years or [int(iso(day or 0)[:4])]) - 20
        ends = cells["maturity"][1]
        for i, text in enumerate(cells["maturity"][0]):
            if ends[i].year < earliest and str(ends[i].year) not in text:
                ends[i] = ends[i]._replace(year=ends[i].year + 100)
        written = [text for part in cells.values() for text in part[0]]
        known = [date for part in cells.values() for date in part[1]]
        days = to_days(written, known, self.options.date_format, self.notes)
        parts = np.split(days, np.cumsum([len(part[0]) for part in cells.values()])[:-1])
        by_role = {role: own[cells[role][2]] for role, own in zip(cells, parts, strict=True)}
        if "date" not in by_role:
            by_role["date"] = by_role["settlement"] if day is None else np.full(len(self.rows), day)
        return by_role

    def _title_date(self) -> tuple[list[str], list[Date]]:
        texts = _DAY_IN_TEXT.findall("\n".join([self.grid.name, *self.title]))
        dates = {date: text for text in texts if (date := read_date(text, self.options))}
        if len(dates) != 1:
            raise DataError(
                "The list has no column of dates, and no one date in its title. Give the date of "
                f"the quotes, as in {spell('date', '2024-06-28')}, or name the column, as in "
                f"{spell('columns', 'NAME=date')}."
            )
        self.notes.append("The date is the one in the title.")
        return list(dates.values()), list(dates)

    def _numbers(self, column: int) -> tuple[np.ndarray, bool]:
        """A column's numbers, and whether they carry percent signs."""
        cells = self._column(column)
        numbers = parse_numbers(cells)
        values = numbers.values
        for position in np.flatnonzero(numbers.garbled | numbers.words):
            values[position] = words.fraction(cells[position].as_py())
            if np.isnan(values[position]) and numbers.garbled[position]:
                raise DataError(f"{self._where(position, column)}, which is not a number.")
        coded = np.isin(values, SENTINELS) & (values < 0)  # 999.99 can be a price
        values[coded | np.isinf(values)] = np.nan
        return values, bool(numbers.percent.sum() > np.isfinite(values).sum() / 2)

    def _quote(self, role: str) -> tuple[np.ndarray, bool] | None:
        """The one column of a role, or its middle quote, or the mean of its bid and its ask."""
        columns = {c: plain_heading(self.header[c]) for c in self.roles.get(role, ())}
        middle = [column for column, name in columns.items() if _MIDDLE.search(name)]
        sides = [column for column, name in columns.items() if _SIDES.search(name)]
        plain = [column for column in columns if column not in sides]
        if not columns:
            return None
        chosen = next((x for x in (middle, plain) if len(x) == 1), sides if not plain else [])
        names = [self.header[column] for column in chosen or columns]
        if len(chosen) not in (1, 2):
            raise DataError(
                f"The columns {quoted(names)} could each be the {role.replace('_', ' ')}. Name "
                f"one, as in {spell('columns', f'NAME={role}')}."
            )
        if len(columns) > 1:
            self.notes.append(f"Took {'the mean of ' * (len(chosen) > 1)}{quoted(names)}.")
        values, signs = zip(*map(self._numbers, chosen), strict=True)
        quotes = pd.DataFrame(np.transpose(values))
        if role != "yield":  # lists write a price of zero where there is none
            quotes = quotes[quotes > 0]
        return quotes.mean(axis=1).to_numpy(), all(signs)

    def _text(self) -> pd.Series:
        """The words of each row, from the columns that hold no date or quote."""
        read = {c for role, columns in self.roles.items() if role != "id" for c in columns}
        text = pd.Series("", range(len(self.rows)), dtype=object)
        for column, name in enumerate(self.header):
            if column in read or not name:
                continue
            cells = self._cells(column)
            if words.is_indexed(name) or words.is_unusual(name):  # a column of yes and no
                text += np.where(cells.str.fullmatch(_TRUE), f"{name.replace('_', ' ')} ", "")
            elif not np.isfinite(parse_numbers(self._column(column)).values).all():
                text += cells + " "
        return text

    def _coupons(self, texts: pd.Series) -> tuple[np.ndarray, bool]:
        """From their column, or else from names such as "4¼% Treasury 2032"."""
        columns = sorted(
            self.roles.get("coupon", ()), key=lambda c: self.header[c].lower() == "rate"
        )
        if columns:
            values, signs = self._numbers(columns[0])
        else:
            values, signs = _each(texts, words.coupon_in_name).to_numpy(float, copy=True), True
        bills = _each(texts, words.is_bill).to_numpy(bool)
        return np.where(np.isnan(values) & bills, 0.0, values), signs

    def _check_coupons(self, table: pd.DataFrame) -> None:
        coupons = table["coupon"].to_numpy()
        if "coupon" not in self.roles and not (coupons[~table["unusual"]] < 100).all():
            raise DataError(
                "The list has no column of coupons. Name it, as in "
                f"{spell('columns', 'NAME=coupon')}, or add one, with 0 for a bill."
            )
        # A bill's coupon may be left empty. On a longer bond that is more likely a slip.
        short = (table["maturity"] - table["date"] <= 370).to_numpy()
        table["coupon"] = coupons = np.where(np.isnan(coupons) & short, 0.0, coupons)
        for position in np.flatnonzero(~((coupons >= 0) & (coupons < 100)) & ~table["unusual"])[:1]:
            raise DataError(
                f"{self._where(position, self.roles['coupon'][0])}. Give the coupon's rate a year, "
                "or 0 if the bond pays none."
            )

    def _frequencies(self, coupons: np.ndarray) -> np.ndarray:
        column = self.roles["frequency"][0]
        cells = self._cells(column)
        times = _each(cells, lambda text: times_a_year(text) or np.nan).to_numpy(float)
        for position in np.flatnonzero(np.isnan(times) & (coupons > 0) & (cells != ""))[:1]:
            raise DataError(
                f"{self._where(position, column)}. Give the coupons in a year, such as 2."
            )
        return times

    def _indexed(self, texts: pd.Series) -> np.ndarray:
        """By a bond's own words or index ratio, or else by the heading of its section or sheet."""
        indexed = _each(texts, words.is_indexed).to_numpy(bool, copy=True)
        for column in self.roles.get("index_ratio", ()):
            ratios = self._numbers(column)[0]
            indexed |= (ratios > 0) & (ratios != 1)
        headings = {-1: f"{self.grid.name} {next(filter(None, self.title[::-1]), '')}"}
        for row in self.between[self.grid.filled(self.between).sum(axis=1) == 1]:
            headings[row] = " ".join(self.grid.row(row))
        sections = np.searchsorted(list(headings), self.rows) - 1
        for section, heading in enumerate(headings.values()):
            if says_real(heading) and not indexed[sections == section].any():
                indexed[sections == section] = True
        return indexed


def _each(cells: pd.Series, read: Callable[[Any], Any]) -> pd.Series:
    """Apply a function once to each distinct cell."""
    which, distinct = pd.factorize(cells, use_na_sentinel=False)
    return pd.Series(np.array([read(cell) for cell in distinct], object)[which]).infer_objects()
