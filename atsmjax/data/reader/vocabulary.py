"""The words by which headings and titles say what a series is, and which words are not known.

Patterns are for lower case. No list has every language, so a notice quotes what is left over.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

INDEXED = (
    r"\breal\b(?!.time)|\btips\b|(?<!overnight.)\bindexed\b|(index|inflation|cpi).linked(?!.swap)"
    r"|inflation.protected|\blinkers?\b|\bilbs?\b|\brrbs?\b|\bntn.?[bc]\b|\b(oat|btp) ?[€e]?i\b"
    r"|udibono|inflationsindex|\bindex[ée]e?s?(?<!index)(?<!indexes)\b|\bindexad[oa]s?\b"
    r"|\brealzins|\br[ée]el(le)?s?\b|\breal(es|[ei])\b|реальн|実質|物価連動|物価连动|실질"
)
_PRICES = r"discount.(factor|function|price)|diskontfaktor|abzinsungsfaktor"
_FORWARD_ABROAD = (
    r"\btermin(zins|s[aä]tz|rente|ränt|ow|kurs)|\b[àa].terme\b|\ba.termine\b|\ba.termo\b"
    r"|\btermijnrente|termiini|határidős|форвард|远期|遠期|フォワード|先渡|선도|\bileri.vadeli"
    r"|\b(tasas?|tipos?).(adelantad|a.futuro|impl[ií]cit)"
)
_NO_YIELDS = (
    r"(inflation|\bcpi|\brpi|\bhicp).?(linked.)?swap|\b(zciis|zcis)\b|\bcds\b"
    r"|credit.default|break.?even|\bbei\b(?=\W*\d|\W*$)|point.mort|swaps?.(d.|de.|di.)?infla"
    r"|infla\w+.(impl[ií]cit|anticip|esperad|attesa|de.equil)|(implied|expected).inflation"
    r"|implizite.inflation|inflationserwart|compensaci[oó]n.inflacion|kreditausfall"
    r"|вмен[её]нн\w+.инфляц|盈亏平衡|损益平衡|損益分岐|通胀互换|インフレスワップ|ブレークイーブン|信用违约"
)
_SPREADS_ABROAD = (
    r"|\b[ée]carts?\b|diferencial|differenziale|(zins|rendite)(differenz|abstand)|aufschlag"
    r"|prämie|\bpr[êé]mio|\bprima.de|\bprime.de|\binfla(ci|ç|zi|tie|cj)|enflasyon|инфляц|спр[эе]д"
    r"|利差|通胀|通脹|通膨|スプレッド|インフレ|스프레드|인플레"
)
_ZERO_ABROAD = (
    r"\bz[ée]ro.coupon|nullkupon|cup[oó][nm].[cz]ero|бескупонн|即期|零息|ゼロクーポン|スポット"
)
_TO_MATURITY = (
    r"yields?.to.maturity|\bytm\b|redemption.yield|al.vencimiento|a.scadenza|actuariel"
    r"|к.погашению|到期收益率|到期殖利率|最終利回り|만기수익률"
)
OVERNIGHT = r"\bois\b|overnight.index|(sofr|[€e]str|eonia|saron|sonia|tonar?).(\w+.)?swap"
_ON_360 = r"sofr|[€e]str\b|eonia|saron|fed.funds|\b(usd|eur|chf)\b"
ACTUAL_360 = rf"\bact(ual)? ?/ ?360|^(?=.*({OVERNIGHT}))(?!.*(zero|spot)).*({_ON_360})"

# The first entry to match wins. A title is prose, so it needs plainer words than a heading.
HEADING_KINDS = {
    "other": r"spread|premi|(inflation|\bcpi\b)(?!s?.?(linked|index[ei]|protected))|volat"
    r"|\bchange|growth|(?<!real.)\breturn|^tp|discount.basis|\bstatus\b|\bgdp\b"
    rf"|{_NO_YIELDS}{_SPREADS_ABROAD}",
    "forward": rf"forward|\bfwd|{_FORWARD_ABROAD}",
    "price": rf"{_PRICES}|\bprices?\b",
    "zero": rf"\bzero|\bspot\b|{_ZERO_ABROAD}",
    "par": r"\bpar\b|constant.maturity|\bcmt\b|benchmark|\bswaps?(?![a-z])|\b(irs|ois)\b"
    rf"|on.the.run|{_TO_MATURITY}",
}
TITLE_KINDS = {
    # As in the Bank of England's "implied inflation spot curve", whose rates are no yields.
    "other": r"(inflation|break.?even).(spot|forward).(curve|rate)"
    rf"|^(?!.*(nominal|yield)).*({_NO_YIELDS})",
    "price": _PRICES,
    "zero": rf"\bzero.(coupon|curve|rate|yield)|\bspot\b|^zeros?\b|{_ZERO_ABROAD}",
    "par": r"\bpar.(real.)?(yield|rate|curve|bond)|constant.maturity|^par$",
    "forward": rf"forward.(rate|curve)|\bfwds?\b|^forwards?$|{_FORWARD_ABROAD}"
    r"|\b(taux|tipos?|tasas?|taxas?|tassi|curva|courbe).forward|forward.?(zins|s[aä]tz|rente)",
}
TITLE_INSTRUMENTS = (
    rf"swap.(rate|curve)|rate.swaps|^swaps?$|benchmark.(\w+.)?(bond|yield)|{_TO_MATURITY}"
)
COMPOUNDINGS = {
    "continuous": r"continuous(ly)?.compound|compound\w*\W+continuous",
    "semiannual": r"semi.?annual(ly)?.(compound|coupon)|compound\w*\W+semi"
    r"|(bond|coupon).equivalent",
    "annual": r"(?<!semi.)\bannual(ly)?.(compound|coupon)|compound\w*\W+annual",
}
UNITS = {
    "percent": r"%|per ?cent|prozent|pour.?cent",
    "bp": r"basis.points|\bbps?\b",
    "decimal": r"\bin decimals?\b|\(decimals?\)",
}

# These say nothing that changes how a number is read.
_NEUTRAL = (
    r"a|an|and|at|by|de|for|in|of|on|per|the|to|[rxyz]|yields?|ylds?|rates?|interest|values?|mid|bid"
    r"|ask(ed)?|offer|last|close|closing|px|bonds?|bills?|notes?|treasury|government|govt|nominal"
    r"|annum|p|rendite\w*|zins(satz|en)?|taux|rendements?|tasas?|taxas?|rendim\w+|收益率|国债|利率"
    r"|利回り|国債|доходность|us|uk"
)
YIELD_WORDS = "|".join(
    [
        _NEUTRAL,
        r"maturit\w+|tenor|term|curves?|dates?|residual|fitted|daily|monthly|coupon|gilts?|bunds?|期",
    ]
)
BOND_WORDS = "|".join(
    [
        _NEUTRAL,
        r"prices?|clean|dirty|full|invoice|gross|flat|net|quoted|all|simple|compound|ytm|maturity"
        r"|redemption|bank|discount|basis|buy|sell|end|day|base|indicativ\w*|compra|venda|venta|pu|tx"
        r"|tir|\w*kurs|prix|cours|precio|pre[cç]o|prezzo|t[dm](nomprc|bid|ask)|(in|ex)cl\w*|accrued",
    ]
)
_SHOWN = 6


def words_of(text: str) -> list[str]:
    """Runs of letters, with any marks on them, in lower case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", text[:300]))
    letters = (c if unicodedata.category(c)[0] in "LM" else " " for c in spaced.lower())
    return "".join(letters).split()


def unknown_words(texts: Iterable[str], known: str) -> list[str]:
    """Those that the pattern `known` does not cover. Chinese and Japanese put no space between."""
    found: list[str] = []
    for word in dict.fromkeys(word for text in texts for word in words_of(text)):
        if unicodedata.east_asian_width(word[0]) == "W":
            found += re.sub(known, " ", word).split()
        elif not re.fullmatch(known, word):
            found.append(word)
    return list(dict.fromkeys(found))


def not_understood(words: list[str]) -> str:
    shown = ", ".join(repr(word[:30]) for word in words[:_SHOWN])
    more = f" and {len(words) - _SHOWN} more" * (len(words) > _SHOWN)
    return f"Did not understand {shown}{more} in the headings"
