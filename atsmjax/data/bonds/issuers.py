"""Each issuer has a curve of its own, so a list that has several must be cut to one."""

from __future__ import annotations

import pandas as pd

from atsmjax.data.bonds.conventions import recognise_market
from atsmjax.data.options import spell
from atsmjax.data.reader.body import count, quoted
from atsmjax.errors import DataError

_ISIN = r"\b([A-Z]{2})[0-9A-Z]{9}\d\b"


def one_issuer(rows: pd.DataFrame, issuer: str | None, notes: list[str]) -> pd.DataFrame:
    """Issuers are told by their column, or else by the countries of the ISINs."""
    texts = rows["text"].drop_duplicates()
    codes = pd.Series(texts.str.extract(_ISIN)[0].to_numpy(), texts.to_numpy())
    codes = codes.fillna("") if codes.notna().mean() > 0.8 else pd.Series("", codes.index)
    countries = rows["text"].map(codes).astype(str)
    names = rows["issuer"].fillna("") if "issuer" in rows else countries
    found = sorted(set(names) - {""})
    if issuer is None:
        # A vendor names the issuer of bills and that of bonds differently.
        if len(found) > 1 and not recognise_market(rows["text"].tolist())[1].one_issuer:
            raise DataError(
                f"The list has the bonds of several issuers: {quoted(found)}. Each has a curve of "
                f"its own, so choose one, as in {spell('issuer', 'NAME')}. If some of the names "
                "are of one issuer, list them with commas."
            )
        return rows
    known = {name.casefold() for name in (*found, *countries)} - {""}
    wanted = [text.strip().casefold() for text in (str(issuer), *str(issuer).split(","))]
    wanted = wanted[:1] if wanted[0] in known else wanted[1:]
    if not set(wanted) <= known:
        remedy = f"Name the column of issuers, as in {spell('columns', 'NAME=issuer')}."
        remedy = f"Choose from {quoted(found)}." if found else remedy
        raise DataError(f"The list has no issuer {issuer!r}. {remedy}")
    kept = names.str.casefold().isin(wanted) | countries.str.casefold().isin(wanted)
    if not kept.all():
        notes.append(f"Left out {count((~kept).sum(), 'quote')} of other issuers.")
    return rows[kept]
