"""The units that observations are written in, as the model's own."""

import re

import pandas as pd

from vectri_jax.inputs.calendars import DAY
from vectri_jax.inputs.files.units import rain_unit, temperature_unit
from vectri_jax.inputs.tables.rows import refuse

SHARES = ("PR", "PRd", "cspr", "immunity")  # of which a survey counts the positives in a sample
_DAILY = ("eir", "annual_eir", "hbr", "cases", "emergence", "vectorial_capacity")
_SPANS = {
    "day": "day|d|daily|night|nightly|n|jour|nuit",
    "week": "week|wk|weekly",
    "month": "month|mo|monthly|mois",
    "year": "year|yr|y|annum|annual|yearly|an|pa",
}
# Words that only say what is counted, and among whom.
_IDLE = re.compile(
    r"per|par|a|of|the|(infect\w+)|bites?|ib|b|persons?|people|population|pop|man|humans?|adults?|capita|p|h|cases?|"
    r"counts?|numbers?|n|no|shares?|fractions?|proportions?|ratio|percent(age)?|pct|cent|confirmed|reported|total|mean|"
    r"mosquito(es)?|females?|larvae|1"
)
_PER_AREA = ("vector", "indoor_resting", "larvae", "lbiomass", "emergence")


def _scale(variable: str, unit: str, year_length: float) -> tuple[float, float, bool] | None:
    """The factor and the shift to the output's units, and whether the value is a rate. None for an unknown unit."""
    if variable == "temperature" and unit:
        scale = temperature_unit(unit)
        return scale and (scale.scale, scale.shift, True)
    if variable == "rain" and unit:
        rain = rain_unit(unit)
        return (rain.millimetres * DAY / rain.seconds, 0, True) if rain and rain.seconds else None
    text = re.sub(r"\^?-1\b|\u207b\u00b9", " ", unit.lower())
    if variable in _PER_AREA:
        text = re.sub(r"\bm\^?-?[2\u00b2]" + r"|\bmg\b" * (variable == "lbiomass"), " ", text)
    words = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=\d)[,. ](?=000)", "", text))
    days = {"day": 1, "week": 7, "month": year_length / 12, "year": year_length}
    among, spans = 1, []
    for word in words:
        if span := next((name for name, pattern in _SPANS.items() if re.fullmatch(pattern, word)), None):
            spans += [span] * (len(words) > 1 or word != "n")
        elif re.fullmatch("10+", word):
            among *= int(word)
        elif not _IDLE.fullmatch(word):
            return None
    if len(spans) > (variable in _DAILY):
        return None
    if variable == "cases":
        per_person = among > 1 or "%" in unit or bool({"person", "capita", "percent"} & set(words))
        if per_person and not spans:  # in the row's period, or in a year?
            return None
        if not per_person and not re.search(r"-1\b", unit):
            return 1, 0, False
    span = spans[0] if spans else "year" if variable == "annual_eir" else "day"
    return 1 / among / days[span], 0, True


def in_output_units(rows: pd.DataFrame, year_length: float) -> pd.DataFrame:
    """The rows in the outputs' units, with `is_rate` where a unit shows no count. Percentages are shares already."""
    value, is_rate = rows.value.copy(), pd.Series(False, rows.index)
    for (variable, unit), own in rows[rows.value.notna()].groupby(["variable", "unit"]):
        scale = _scale(str(variable), str(unit), year_length)
        counted = variable != "cases" and re.fullmatch(r"counts?|numbers?", str(unit).lower())
        cause = "{variable} is in {unit!r}, which cannot be made into the output's units."
        remedy = "Write a rate's unit as in bites/person/year or cases/1000/month, and put a number counted in a column"
        refuse(own, not scale or bool(counted), f"{cause} {remedy} count.")
        assert scale
        value[own.index], is_rate[own.index] = own.value * scale[0] + scale[1], scale[2]
    return rows.assign(value=value, is_rate=is_rate)
