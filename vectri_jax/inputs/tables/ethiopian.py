"""Ethiopian months, each as the Gregorian month that holds most of its days."""

import re

import numpy as np

_NAMES = (
    "m[ea]sk[ea]r[ea]m|መስከረም", "t[ie][kq]+[ie]?m[ie]?t|ጥቅምት", "h[ie]dar|[ኅህሕ]ዳር", "tah[aie]?s+as+|ታ[ኅህሕ][ሣሳ][ሥስ]",
    "t[ie]rr?|ጥር", "y[ea]k+atit|የካቲት", "m[ea]gabit|መጋቢት", "m[ie]y?az[iy]+a|ሚያ[ዝዚ]ያ", "g[ieu]nbot|ግንቦት", "s[ea]n[ie]+|ሰኔ",
    "haml[ie]+|[ሐሀ]ምሌ", "neha?s+[aie]+|ነ[ሐሀ]ሴ", "p[ua]+g[uwiem]+n?e?|ጳ[ጉጐ]ሜን?",
)  # fmt: skip
NAME = "|".join(_NAMES)
HAMLE, PAGUME = 11, 13  # the first month of the fiscal year; and the five or six days after the twelfth month


def month_in(text: str) -> int:
    """From 1 to 13, or 0 if it names none."""
    found = (re.search(rf"(?<![^\W\d_])({name})(?![^\W\d_])", text, re.IGNORECASE) for name in _NAMES)
    return next((number for number, match in enumerate(found, 1) if match), 0)


def first_days(years: np.ndarray, months: np.ndarray, is_fiscal: bool) -> np.ndarray:
    """Meskerem 2013 starts on 11 September 2020, and stands for that September. Pagume goes with the month before."""
    is_fiscal |= bool(((np.diff(years) == 1) & (np.diff(months) == 1) & (months[1:] == HAMLE)).any())
    years = years - (is_fiscal & (months >= HAMLE))
    return (np.datetime64("2020-08") + 12 * (years - 2013) + np.minimum(months, 12)).astype("datetime64[D]").astype(int)
