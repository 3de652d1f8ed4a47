"""Currencies by code, sign or name, and roughly what each is worth.

The rates serve only to tell a price from one a hundred times its size. No money is converted by them.
"""

from typing import NamedTuple

_CODES_BY_UNITS_PER_DOLLAR = {
    0.35: "KWD BHD OMR",
    1: "USD EUR GBP CHF JOD",
    1.6: "CAD AUD NZD SGD BGN BAM AZN",
    4: "PLN RON ILS AED SAR QAR MYR PEN GEL TND BRL",
    9: "DKK NOK SEK CNY HKD MAD GHS GTQ BOB",
    20: "CZK MXN ZAR MDL NAD BWP ZMW",
    45: "TRY UAH THB TWD EGP PHP UYU MKD DOP MUR",
    120: "JPY INR RUB ISK RSD ALL KES BDT DZD NPR ETB JMD",
    400: "HUF PKR LKR KZT AMD CRC XOF XAF",
    1_400: "KRW CLP ARS NGN IQD RWF",
    4_000: "COP UGX TZS MNT KHR PYG",
    20_000: "IDR VND UZS LAK",
}
PER_DOLLAR = {code: rate for rate, codes in _CODES_BY_UNITS_PER_DOLLAR.items() for code in codes.split()}
_CODES_BY_NAMES = {
    "$ dollar dollars": "USD CAD AUD NZD SGD HKD TWD MXN CLP ARS COP",
    "us$": "USD",
    "a$ au$": "AUD",
    "c$ ca$": "CAD",
    "nz$": "NZD",
    "r$": "BRL",
    "€ euro euros": "EUR",
    "£ pound pounds": "GBP",
    "¥": "JPY CNY",
    "円 yen": "JPY",
    "元 yuan rmb": "CNY",
    "₩ 원 won": "KRW",
    "₹ rs rupee rupees": "INR PKR LKR NPR",
    "rp rupiah": "IDR",
    "ft forint": "HUF",
    "kr": "NOK SEK DKK ISK",
    "zł": "PLN",
    "kč": "CZK",
    "lei": "RON MDL",
    "₺ tl": "TRY",
    "₽": "RUB",
    "₴": "UAH",
    "₪": "ILS",
    "₱": "PHP",
    "₫": "VND",
    "฿": "THB",
    "r rand": "ZAR",
}
_CODES_BY_HUNDREDTHS = {
    "p pence": "GBP",
    "c ct cent cents ¢": "EUR USD CAD AUD NZD",
    "øre öre": "NOK SEK DKK",
}


class Currency(NamedTuple):
    # Those that it may be, the likeliest first.
    codes: tuple[str, ...]
    # 100 for pence or cents.
    per_whole: int = 1

    @property
    def per_dollar(self) -> float:
        return PER_DOLLAR[self.codes[0]] * self.per_whole

    def may_be(self, other: "Currency") -> bool:
        return not set(self.codes).isdisjoint(other.codes)


_CURRENCIES = {code.casefold(): Currency((code,)) for code in PER_DOLLAR} | {
    name: Currency(tuple(codes.split()), per_whole)
    for per_whole, table in ((1, _CODES_BY_NAMES), (100, _CODES_BY_HUNDREDTHS))
    for names, codes in table.items()
    for name in names.split()
}


def currency_of(name: str) -> Currency | None:
    return _CURRENCIES.get(name.strip(" .").casefold())
