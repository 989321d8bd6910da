"""The payloads of a plain table, against the conditions on which DHIS2 takes a value."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from vectri_jax import InputError
from vectri_jax.inputs.log import Log
from vectri_jax.report.dhis2 import Element, OrgUnits, payloads

UNITS = OrgUnits("UID", {"NA": "O6uvpzGd5pu", "001": "fdc6uOvgoji"})
ELEMENTS = {"cases": Element("VECTRI_CASES", "Cases", True, "SUM"), "chance": Element("VECTRI_CHANCE", "A chance")}


def made(times, frequency):
    places = pd.DataFrame({"district": ["NA", "001"], "cases": [0.2, 1234567.8], "chance": [np.nan, 1e-7]})
    table = places.merge(pd.DataFrame({"time": times}), "cross")
    values, metadata = map(json.loads, payloads(table, ELEMENTS, frequency, UNITS, "VECTRI_TEST", Log()))
    return pd.DataFrame(values["dataValues"]), metadata


@pytest.mark.parametrize("months_ahead", [0, 6, 23, 300])
def test_the_metadata_admits_every_value(months_ahead):
    months = pd.period_range(pd.Timestamp.today(), periods=months_ahead + 1, freq="M")
    values, metadata = made(months.to_timestamp(), "month")
    (data_set,), elements = metadata["dataSets"], {each["id"]: each for each in metadata["dataElements"]}
    members = [elements[each["dataElement"]["id"]] for each in data_set["dataSetElements"]]
    assert {each["code"] for each in members if each["zeroIsSignificant"]} == set(values.dataElement)
    assert {each["id"] for each in data_set["organisationUnits"]} == set(values.orgUnit)
    assert data_set["periodType"] == "Monthly"
    assert values.period.max() == months[-1].strftime("%Y%m")
    assert data_set["openFuturePeriods"] > months_ahead  # with 1, the present month is the last that is open
    assert set(values.value) == {"0", "1234568", "0.0000001"}
    for each in (data_set, *members):
        assert re.fullmatch(r"[A-Za-z][A-Za-z0-9]{10}", each["id"])
        assert 0 < len(each["shortName"]) <= 50


def test_weeks_from_monday_are_iso_weeks():
    mondays = pd.date_range("2019-12-30", "2027-01-10", freq="7D")
    assert list(made(mondays, "week")[0].period.unique()) == ["{}W{}".format(*day.isocalendar()) for day in mondays]


def test_weeks_from_other_days():
    values, metadata = made(["2020-12-27", "2021-01-03"], "week")
    assert list(values.period.unique()) == ["2020SunW53", "2021SunW1"]
    assert metadata["dataSets"][0]["periodType"] == "WeeklySunday"
    values, metadata = made(["2025-01-17"], "week")
    assert (values.period[0], metadata["dataSets"][0]["periodType"]) == ("2025FriW3", "WeeklyFriday")
    with pytest.raises(InputError, match="start on Tuesday"):
        made(["2021-01-05"], "week")
