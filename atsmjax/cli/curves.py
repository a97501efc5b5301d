"""The `curves` command."""

import io
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import typer

from atsmjax.analysis.bonds.bond_fit import FEWEST_FOR_SVENSSON
from atsmjax.cli import folder
from atsmjax.cli.output import option
from atsmjax.cli.reading import with_panel
from atsmjax.cli.tables import tidy_csv
from atsmjax.cli.workbook import BASIS_POINTS, Sheet, write_tables
from atsmjax.data.bonds.quotes import Bonds
from atsmjax.data.bonds.read import read_bonds
from atsmjax.data.maturities import parse_maturities
from atsmjax.data.options import Options
from atsmjax.data.panel import YieldPanel
from atsmjax.data.reader.body import BondsError
from atsmjax.errors import DataError, ReliabilityWarning, notice
from atsmjax.results import provenance
from atsmjax.results.curves.static import Curves, review_of
from atsmjax.results.storage.files import write_atomically
from atsmjax.verbs.curves import fit_curves

_CURVE_UNITS = "Level, slope and curvature are in percent, and decay is per month."


def _bonds(text: str, metavar: str) -> Any:
    return option("Bonds", text, metavar=metavar)


def _read(read: partial[YieldPanel], for_bonds: dict[str, Any]) -> YieldPanel | Bonds:
    """The file's yields, or its bonds if it lists them or if a flag is for bonds."""
    given = {name: value for name, value in for_bonds.items() if value is not None}
    if not given:
        try:
            return read()
        except BondsError:
            pass
    flags = dict(read.keywords)
    for name in ("kind", "maturity_unit"):
        if flags.pop(name) is not None:
            raise DataError(f"--{name.replace('_', '-')} is not for a list of bonds. Leave it out.")
    curve = Options(curve=flags.pop("curve")).curve
    if curve == "nominal" and "indexed" in given:
        raise DataError("--indexed gives a real curve. Give it or --curve nominal, not both.")
    if curve == "real":
        given["indexed"] = True
    return read_bonds(read.args[0], **flags, **given)


@with_panel
def curves(
    read: Callable[..., YieldPanel],
    maturities: Annotated[
        str | None,
        option("Curve", "Where to print the curve, as 3,12,120 or 3m,1y,10y.", metavar="LIST"),
    ] = None,
    form: Annotated[
        Literal["nelson-siegel", "svensson"] | None,
        option("Curve", "By default Svensson's, on dates with eight quotes or more."),
    ] = None,
    date: Annotated[str | None, _bonds("The quotes' date, if the list lacks it.", "DATE")] = None,
    indexed: Annotated[
        bool, option("Bonds", "Use the inflation-indexed bonds.", "--indexed")
    ] = False,
    coupon_frequency: Annotated[str | None, _bonds("Coupons in a year.", "N")] = None,
    day_count: Annotated[
        str | None, _bonds("act/act, act/365, act/360, 30/360, 30e/360 or bus/252.", "NAME")
    ] = None,
    settlement: Annotated[int | None, _bonds("Business days from quote to payment.", "N")] = None,
    calendar: Annotated[str | None, _bonds("Whose holidays count, such as ZA.", "CODE")] = None,
    face_value: Annotated[float | None, _bonds("What prices are quoted per.", "N")] = None,
    issuer: Annotated[str | None, _bonds("Whose bonds, if the list has several.", "NAME")] = None,
    ex_dividend: Annotated[
        int | None, _bonds("Business days before a coupon at which the register closes.", "N")
    ] = None,
    out: Annotated[
        Path | None,
        option("Output", "Write the curve, parameters, errors and a figure here.", metavar="DIR"),
    ] = None,
) -> None:
    """Fit a curve to each date's bonds or yields, and print its zero-coupon yields in percent."""
    wanted = None if maturities is None else tuple(sorted(parse_maturities(maturities)))
    folder.prepare(out, folder.CURVES)
    assert isinstance(read, partial)
    for_bonds = {
        "date": date,
        "indexed": indexed or None,
        "coupon_frequency": coupon_frequency,
        "day_count": day_count,
        "settlement": settlement,
        "calendar": calendar,
        "face_value": face_value,
        "issuer": issuer,
        "ex_dividend": ex_dividend,
    }
    quotes = _read(read, for_bonds)
    if isinstance(quotes, Bonds):
        fitted = fit_curves(quotes, form or "svensson", maturities=wanted)
        zeros = fitted.panel
    else:
        many = np.median(np.isfinite(quotes.yields).sum(1)) >= FEWEST_FOR_SVENSSON
        fitted = fit_curves(quotes, form or ("svensson" if many else "nelson-siegel"))
        notice(f"Fitted {review_of(fitted).summary()}.")
        zeros = review_of(fitted).zeros(wanted, fitted.panel.maturities)
        if not fitted.reliable:
            warnings.warn(" ".join(review_of(fitted).doubts()), ReliabilityWarning, stacklevel=1)
    table = tidy_csv(zeros.to_frame())
    sys.stdout.write(table)
    if out is not None:
        sheets = {
            "zeros": Sheet(zeros.to_frame(), "The zero-coupon yields."),
            "parameters": Sheet(fitted.params, "Each date's curve.", _CURVE_UNITS),
            "errors": Sheet(fitted.pricing_errors(), "Observed less fitted yields.", BASIS_POINTS),
        }
        call = {"panel": read.args[0], **read.keywords, "form": form, "maturities": wanted}
        made = [provenance.of_call("fit_curves", call | for_bonds)]
        with folder.replacing(out, folder.CURVES):
            doubts = [] if fitted.reliable else review_of(fitted).doubts()
            write_tables(out, folder.CURVES, "Zero-coupon curves", sheets, doubts, made)
            write_atomically(out / "curves.png", _figure(fitted, zeros))
    if not fitted.reliable:
        raise typer.Exit(3)


def _figure(fitted: Curves, zeros: YieldPanel) -> bytes:
    from atsmjax.results.curves.curve_plots import overview

    buffer = io.BytesIO()
    overview(review_of(fitted), zeros).savefig(buffer, format="png", dpi=130)
    return buffer.getvalue()
