from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.weather import shown_as_percent
from vectri_jax.config.observations import ObservationKeys
from vectri_jax.errors import InputError, InputWarning
from vectri_jax.inputs.calendars import STANDARD, Timeline, format_day, parse_day
from vectri_jax.inputs.log import Log
from vectri_jax.inputs.places.domain import Grid, Sites
from vectri_jax.inputs.tables.observations import read_observations
from vectri_jax.outputs.variables import MODEL_VARIABLES

SITES = Sites(np.array(["Kisumu", "Murang'a"]), np.array([-0.1, -0.7]), np.array([34.8, 37.1]))
GRID = Grid.around(np.array([0.5, 1.5]), np.array([-1.5, -0.5, 0.5]))
HEADING = "site,time,variable,value\n"


def read(text, domain=SITES, calendar=STANDARD, outside="refuse", path="seen.csv", by_age=False, **keys):
    if text is not None:
        Path(path).write_bytes(text if isinstance(text, bytes) else text.encode())
    timeline = Timeline(range(parse_day("2019", calendar, ""), parse_day("2021", calendar, "")), calendar)
    with Log() as log:
        return read_observations(ObservationKeys(path, **keys), domain, timeline, MODEL_VARIABLES, log, outside, by_age)


def periods(found, calendar=STANDARD):
    return [(format_day(day, calendar), days) for day, days in zip(found.first_day, found.days, strict=True)]


CLEAN = HEADING + "Kisumu,2020-01-01,eir,0.25\nKisumu,2020-02-01,eir,1.5\nMurang'a,2020-02-01,PR,0.125\n"
AS_TYPED = [
    CLEAN,
    CLEAN.encode("utf-16"),
    "Survey of 2020\n\n" + CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n") + ";;;\n",
    "County,Date,Indicator,Value\nKISUMU ,Jan 2020,EIR,0.25\nkisumu,2020-02,eir,1.5\nMuranga,02/2020,pr,12.5%\n",
    "site,year,month,eir,PR\nKisumu,2020,1,0.25,NA\nKisumu,2020,Feb,1.5,\nMurang'a,2020,2,-999,0.125\n",
    "lat,lon,start,end,variable,value\n-0.1,34.8,2020-01-01,31/01/2020,eir,0.25\n-0.11,34.8,2020-02-01,2020-02,eir,1.5\n"
    "0°42'S,37.1,2020-02-01,29/02/2020,PR,0.125\n",
]


@pytest.mark.filterwarnings("ignore:.*the one date of PR")
@pytest.mark.parametrize("text", AS_TYPED, ids=range(len(AS_TYPED)))
def test_a_table_is_read_however_it_is_typed(text):
    found = read(text)
    assert found.cell.tolist() == [0, 0, 1]
    assert periods(found) == [("2020-01-01", 31), ("2020-02-01", 29), ("2020-02-01", 29)]
    assert found.variable.tolist() == ["eir", "eir", "PR"]
    assert found.value.tolist() == [0.25, 1.5, 0.125]


@pytest.mark.parametrize(
    ("domain", "columns", "inside", "outside", "named"),
    [
        (SITES, "site", "Murang'a", "Nyeri", r": Nyeri\. No row is for 1 site \(Kisumu\)"),
        (GRID, "lat,lon", "0.5,-0.5", "9,9", ""),
    ],
)
def test_a_region_takes_its_own_rows_of_a_larger_table(domain, columns, inside, outside, named):
    def in_region(*places):
        rows = "".join(f"{place},2020-01,{value}\n" for value, place in enumerate(places))
        Path("seen.csv").write_text(f"{columns},time,eir\n{rows}")
        with Log() as log:
            always = Timeline(range(100_000), STANDARD)
            return read_observations(ObservationKeys("seen.csv"), domain, always, MODEL_VARIABLES, log, is_region=True)

    with pytest.warns(InputWarning, match=rf"outside the region are passed over \(1 of 2\){named}\."):
        found = in_region(outside, inside)
    assert (found.cell.tolist(), found.value.tolist(), found.row.tolist()) == ([1], [1], [3])
    with pytest.raises(InputError, match="row 2"):
        read(None, domain)
    with pytest.raises(InputError, match="row 2"):
        in_region(outside)


def test_a_workbook_and_a_glob():
    table = pd.DataFrame({"site": "Kisumu", "time": pd.to_datetime(["2019-03-01", "2019-04-01"]), "eir": [1.234, 2]})
    table.to_excel("seen_1.xlsx", index=False)
    Path("seen_2.csv").write_text(HEADING + "Kisumu,2020,hbr,3\n")
    found = read(None, path="seen_*")
    assert found.value.tolist() == [1.234, 2, 3]
    assert periods(found) == [("2019-03-01", 31), ("2019-04-01", 30), ("2020-01-01", 366)]
    assert str(found.error(2, "x")) == "seen_2.csv, row 2: x"


@pytest.mark.parametrize(
    ("dates", "keys", "days"),
    [
        ("2019-01-01 2020-01-01", {}, [365, 366]),
        ("2019-01-01 2019-04-01", {}, [31, 30]),
        ("2019-01-01 2019-04-01", {"period": "day"}, [1, 1]),
        ("2019-01-07 2019-01-14 2019-01-28", {}, [7, 7, 7]),
        ("2019-01-07 2019-01-21 2019-02-04", {}, [1, 1, 1]),
        ("01/02/2019 01/03/2019", {"date_order": "day_first"}, [28, 31]),
        ("2019 2019-02 2019-02-11", {}, [365, 28, 1]),
    ],
)
def test_what_a_row_covers(dates, keys, days):
    assert read(HEADING + "".join(f"Kisumu,{date},eir,1\n" for date in dates.split()), **keys).days.tolist() == days


def test_one_first_day_is_a_guess_that_is_told():
    with pytest.warns(InputWarning, match="read as a month"):
        assert read(HEADING + "Kisumu,2019-02-01,eir,1\n").days.tolist() == [28]


def test_surveys_counts_and_annual_rates():
    found = read(
        "site,time,period,days,variable,value,count,sample_size\n"
        "Kisumu,2019-07-01,,,annual_eir,73,,\n"
        "Kisumu,2019-07-01,,10,PRd,,30,120\n"
        "Kisumu,2019-07-01,day,,PR,0.5,,80\n"
        "Kisumu,2019-06-01,Monthly,,cases,,600,10000\n"
        "Kisumu,2019-06-01,week,,vector,,45,\n"
        "Kisumu,2019-06-02,day,,hbr,,45,9\n"
        "Kisumu,2019-06-03,day,,PR,,0,0\n"
    )
    assert found.variable.tolist() == ["eir", "PRd", "PR", "cases", "vector", "hbr"]
    assert found.days.tolist() == [366, 10, 1, 30, 7, 1]
    np.testing.assert_allclose(found.value, [0.2, 0.25, 0.5, 0.002, np.nan, 5])
    np.testing.assert_allclose(found.count, [np.nan, 30, 40, 600, 45, 45])
    assert found.effort[1:].tolist() == [120, 80, 300_000, 7, 9]


@pytest.mark.parametrize("heading", ["PR", "PR (%)", "prevalence_pct"])
def test_a_workbooks_percentage_is_what_it_shows(heading):
    table = pd.DataFrame({"site": "Kisumu", "time": ["2019-03", "2019-04"], heading: [0.8, 0.12345]})
    np.testing.assert_allclose(read(None, path=shown_as_percent(table, heading)).value, [0.8, 0.12345])


@pytest.mark.parametrize(
    ("variable", "value", "unit", "expected"),
    [
        ("eir", 73, "bites/person/year", 0.2),
        ("eir", 73, "ib/p/yr", 0.2),
        ("eir", 0.2, "day-1", 0.2),
        ("annual_eir", 73, "infectious bites per person per year", 0.2),
        ("hbr", 4, "bites per person per night", 4),
        ("hbr", 14, "per week", 2),
        ("PR", 35, "%", 0.35),
        ("cases", 365, "cases per 1,000 people per year", 0.001),
        ("vector", 3, "m-2", 3),
    ],
)
def test_units_are_used(variable, value, unit, expected):
    stacked = read(f'site,time,variable,value,units\nKisumu,2019-03,{variable},{value},"{unit}"\n')
    headed = read(f'site,time,"{variable} ({unit})"\nKisumu,2019-03,{value}\n')
    np.testing.assert_allclose([stacked.value, headed.value], expected)


@pytest.mark.parametrize("row", ["eir,3,bites/season", "cases,3,per 1000", "vector,3,per house", "PR,0.1,per year"])
def test_units_that_cannot_be_used_are_refused(row):
    with pytest.raises(InputError, match=r"row 2: .* cannot be made into the output's units"):
        read(f"site,time,variable,value,units\nKisumu,2019-03,{row}\n")


def test_the_malaria_atlas_layout():
    with pytest.warns(
        InputWarning, match="not used: country|PRd is for 2 to 10 years. The model's people have no ages"
    ):
        found = read(
            "country,site_name,month_start,year_start,month_end,year_end,lower_age,upper_age,examined,positive,pr,method\n"
            "Kenya,Kisumu,11,2019,1,2020,2,10,100,40,0.4,Microscopy\nKenya,Kisumu,,2020,,,,,50,30,0.6,PCR\n"
        )
    assert periods(found) == [("2019-11-01", 92), ("2020-01-01", 366)]
    assert (found.variable.tolist(), found.method.tolist()) == (["PRd", "PR"], ["microscopy", "PCR"])
    np.testing.assert_array_equal([found.count, found.sample_size, found.age_to], [[40, 30], [100, 50], [10, np.nan]])


def test_ages_are_kept_and_never_pooled_in_silence():
    ages = {"2-10": (2, 10), "<5": (0, 5), "15+": (15, np.inf), "6-60 months": (0.5, 5), "all": (np.nan, np.nan)}
    text = "site,time,age,PR\n" + "".join(f"Kisumu,2019-03,{age},0.3\n" for age in ages)
    found = read(text, by_age=True)
    np.testing.assert_array_equal(np.c_[found.age_from, found.age_to], list(ages.values()))
    with pytest.warns(InputWarning, match="no ages.*pooled as if they were alike"):
        read(text)
    for wrong, message in (("10-Feb", "not a range of ages"), ("10-2", "its ages run from 10 to 2")):
        with pytest.raises(InputError, match=f"row 2: .*{message}"):
            read(text.replace("2-10", wrong))


def test_replicates_and_methods_are_no_duplicates():
    found = read(
        "site,time,variable,value,replicate,method\n"
        "Kisumu,2019-03,PR,0.1,1,RDT\nKisumu,2019-03,PR,0.2,2,RDT\nKisumu,2019-03,PR,0.3,2,qPCR\n"
    )
    assert (found.replicate.tolist(), found.method.tolist()) == (["1", "2", "2"], ["RDT", "RDT", "PCR"])


def test_the_population_is_at_risk_and_those_tested_are_not():
    with pytest.warns(InputWarning, match="not used: tested"):
        found = read("site,time,month,cases,tested,population\nKisumu,2019,4,30,50,1000\n")
    assert (periods(found), found.sample_size.tolist()) == ([("2019-04-01", 30)], [1000])
    text = "site,time,cases,population\nKisumu,2019-04,30,1000\nKisumu,2019-05,30,\n"
    assert read(text).sample_size.tolist() == [1000, 1000]
    with pytest.raises(InputError, match="row 4: population is blank in every row of Nyeri"):
        read(text + "Nyeri,2019-05,30,\n")
    with pytest.raises(InputError, match="row 4: there are 30 cases, and population is only 12"):
        read(text + "Nyeri,2019-05,30,12\n")


def test_cases_above_one_are_counts():
    found = read("site,month,cases\nKisumu,2019-01,0\nKisumu,2019-02,41\n")
    assert found.count.tolist() == [0, 41]
    assert np.isnan(found.value).all()


def test_coordinates_find_a_grids_cell_and_other_calendars_their_days():
    text = "lat,lon,time,variable,value\n1.2,359.4,2020-02,eir,1\n1.3,-0.6,2020-02,eir,2\n0,1,2019,eir,3\n"
    found = read(text, GRID, "360_day")
    assert found.cell.tolist() == [4, 4, 2]
    assert periods(found, "360_day") == [("2020-02-01", 30), ("2020-02-01", 30), ("2019-01-01", 360)]
    with pytest.raises(InputError, match=r"row 2: lat 1\.2, lon 4 lies outside"):
        read(text.replace("359.4", "4"), GRID)
    with pytest.raises(InputError, match="row 2: the site 'Kisumu' has no coordinates"):
        read(CLEAN, GRID)


def test_rows_outside_the_period_may_be_dropped():
    assert read(HEADING + "Kisumu,2018-12,eir,1\nKisumu,2019-01,eir,2\n", outside="drop").row.tolist() == [3]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Kisumo,2019-02,eir,1,,", "Unknown site 'Kisumo'. Did you mean Kisumu?"),
        (",2019-02,eir,1,,", "it names no site"),
        ("Kisumu,2019-02,eirr,1,,", "Unknown variable 'eirr'. Did you mean eir?"),
        ("Kisumu,2021-01,eir,1,,", "2021-01-01 to 2021-01-31 reaches outside the forcing's period"),
        ("Kisumu,2019-02-30,eir,1,,", "time is '2019-02-30', which is not a date"),
        ("Kisumu,01/02/2019,eir,1,,", "observations.date_order=day_first"),
        ("Kisumu,2019-02,cases,,-3,", "the count of cases is negative"),
        ("Kisumu,2019-02,cases,,2.5,", "not a whole number"),
        ("Kisumu,2019-02,eir,-1,,", "eir is negative"),
        ("Kisumu,2019-02,eir,high,,", "value is 'high'"),
        ("Kisumu,2019-02,PR,35,,", "PR is 35, above 1"),
        ("Kisumu,2019-02,PR,,35,30", "prevalence above 1"),
        ("Kisumu,2019-02,PR,,35,", "needs the number tested"),
        ("Kisumu,2019-02,PR,0.9,3,30", "is not 3 of 30"),
        ("kisumu,2019-01,eir,1,,", "duplicate of row 2"),
    ],
)
def test_a_bad_row_is_named(row, message):
    with pytest.raises(InputError, match=r"seen\.csv, row 3: ") as raised:
        read(f"site,time,variable,value,count,sample_size\nKisumu,2019-01,eir,1,,\n{row}\n")
    assert message in str(raised.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site,variable,value\nKisumu,eir,1\n", "no column time"),
        ("site,time,cases,n\nKisumu,2019-01,5,100\nKisumu,2019-02,5,\n", "row 3: its cases have no sample_size"),
        ("site,time,value\nKisumu,2019,1\n", "no column variable"),
        ("site,time,variable\nKisumu,2019,eir\n", "no column value"),
        (HEADING + "Kisumu,2019,eir,\n", "no row with a value"),
        (HEADING + "Kisumu,2019-01-31,eir,1\nKisumu,2019-02-28,eir,1\nKisumu,2019-03-31,eir,1\n", "look monthly"),
    ],
)
def test_a_bad_table_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)
