import matplotlib
import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure

import atsmjax as atsm
from atsmjax.results.render.text import Summary
from tests.support import stored, with_estimate

AWKWARD = r"<b>R&D</b> 5% $x_1$ \input{a}"


def drawn(ax):
    return {line.get_label(): line.get_ydata() for line in ax.lines}


def test_figures_draw_the_tables_on_the_axes_given():
    fit, axes = stored("A1(3)"), Figure().subplots(4)
    assert fit.plot.decomposition("5y", ax=axes[0]) is axes[0]
    np.testing.assert_allclose(drawn(axes[0])["term premium"], fit.term_premium()[60])
    np.testing.assert_allclose(
        drawn(fit.plot.volatility(ax=axes[1]))["model"], fit.volatility()[120]
    )
    outlook = fit.forecast(24, [3, 36, 120])
    np.testing.assert_allclose(drawn(outlook.plot("3m", axes[2]))["mean"][1:], outlook.mean[3])
    short_end = drawn(fit.plot.loadings(axes[3]))["g1"][0]  # the short rate is the sum of the g
    np.testing.assert_allclose(short_end, 1200 * fit.factors()["g1"].std(ddof=0))


def test_without_axes_a_figure_is_made():
    matplotlib.use("agg")
    ax = stored("A1(3)").plot.fitted()
    assert list(drawn(ax))[-3:] == ["3-month", "3-year", "10-year"]
    assert ax.figure is pyplot.gcf()
    pyplot.close(ax.figure)


def test_text_stays_text_in_html_and_latex():
    table = pd.DataFrame({AWKWARD: [AWKWARD]}, [AWKWARD])
    summary = Summary(AWKWARD, {AWKWARD: AWKWARD}, {AWKWARD: table}, (AWKWARD,))
    assert summary._repr_html_().count(r"&lt;b&gt;R&amp;D&lt;/b&gt; 5% $x_1$ \input{a}") == 8
    assert summary.to_latex().count(r"\textgreater{} 5\% \$x\_1\$ \textbackslash{}input\{a\}") == 8


def test_text_stays_text_in_the_report(tmp_path, monkeypatch):
    monkeypatch.setattr(atsm.Spanned, "state_names", (r"$\oops$", "g2", "g3"))
    fit = stored("A0(3)")
    with_estimate(fit, remarks=(AWKWARD,)).report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;R&amp;D" in page
    assert "<b>" not in page
