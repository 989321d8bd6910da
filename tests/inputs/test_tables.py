"""One site's table, saved in every ordinary way."""

import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vectri_jax as vj
from tests.weather import assert_same_weather, read, sites

CLEAN = sites(50, ["Thiès"]).astype(float).round(1)
DAYS, TEMPERATURE, RAIN = CLEAN.indexes["time"], CLEAN.temperature.values[:, 0], CLEAN.rain.values[:, 0]
FRENCH = {1: "janv.", 2: "févr."}
DATES = {
    "Date": [
        *(lambda day, spelling=spelling: [day.strftime(spelling)] for spelling in (
            "%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%d %B %Y", "%b %d, %Y",
            "%Y-%m-%dT00:00:00Z", "%Y-%m-%d 09:00:00+03:00", "%m/%d/%Y 12:00:00 AM", "%A, %d %B %Y", "%d/%m/%y",
            "%m/%d/%y",
        )),
        lambda day: [f"{day.day}/{day.month}/{day.year}"],
        lambda day: [f"{day.day} {FRENCH[day.month]} {day.year}"],
    ],
    "Year,Month,Day": [lambda day: [day.year, day.month, day.day], lambda day: [day.year, f"{day:%b}", f"{day:%d}"]],
    "YEAR,DOY": [lambda day: [day.year, f"{day:%j}"]],
}  # fmt: skip
SPELLINGS = [(heading.split(","), spell) for heading, spells in DATES.items() for spell in spells]
HEADINGS = [
    ("Station", "Tmean (°C)", "Rain (mm)"),
    ("site", "temp_avg_c", "rainfall_mm"),
    ("NAME", "TEMPERATURE [DEG C]", "PRECIPITATION [MM/DAY]"),
    (" Poste ", "Température moyenne °C", "Pluie en mm"),
]


def table(*rows, heading="date,temp_c,rain_mm", path="table.csv"):
    Path(path).write_text("\n".join([heading, *rows]) + "\n", "utf-8")
    return path


@pytest.mark.filterwarnings("ignore:.*(Windows-1252|there is no date)")
@settings(max_examples=120)
@given(st.data())
@pytest.mark.slow
def test_any_way_of_saving_text(data):
    def pick(*options):
        return data.draw(st.sampled_from(options))

    (date_headings, spell), separator, decimal, dry = (
        pick(*SPELLINGS),
        pick(",", ";", "\t", "|"),
        pick(".", ","),
        pick("0", "0.0", "T", "trace"),
    )
    quote_all, order = pick(False, True), np.random.default_rng(pick(0, 1, 2)).permutation(3 + len(date_headings))

    def line(cells):
        cells = [str(cells[position]) for position in order]
        return separator.join(f'"{cell}"' if quote_all or separator in cell else cell for cell in cells) + tail

    tail = pick("", separator)
    rows = [
        line(["Thiès", str(temperature).replace(".", decimal), str(rain or dry).replace(".", decimal), *spell(day)])
        for day, temperature, rain in zip(DAYS, TEMPERATURE, RAIN, strict=True)
    ][:: pick(1, -1)]
    heading = line([*pick(*HEADINGS), *date_headings])
    rows.insert(20, pick("", separator * 3, heading, rows[19], "# checked"))
    title = pick(
        [], [f"sep={separator}"], ["Daily rain, temperature; Thiès", ""], [f"Station:{separator}Thiès", '5" gauge']
    )
    lines = [*title, heading, *rows, *pick([], ["", ""], ["", "Source: ANACIM"])]
    Path("table.csv").write_bytes(
        pick("\n", "\r\n", "\r").join(lines).encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"))
    )
    assert_same_weather(read("table.csv"), CLEAN)


def test_a_workbook_with_a_title_notes_and_a_sheet_for_each_month():
    book = openpyxl.Workbook()
    book.active.append(["Notes on these data"])
    for month in (1, 2):
        sheet = book.create_sheet(f"month {month}")
        for row in (
            ["Thiès weather"],
            [],
            [None, "Station", "Date", "Tmin", "Tmax", "Rain"],
            [None, None, None, "°C", "°C", "mm"],
        ):
            sheet.append(row)
        for day, temperature, rain in zip(DAYS, TEMPERATURE, RAIN, strict=True):
            if day.month == month:
                sheet.append([None, "Thiès", day.to_pydatetime(), temperature - 5, str(temperature + 5), rain or "tr"])
        sheet.append([None, "Total", None, None, None, 123])
    book.save("weather.xlsx")
    with pytest.warns(vj.InputWarning, match="there is no date"):
        assert_same_weather(read("weather.xlsx"), CLEAN)


def test_columns_lined_up_with_spaces():
    rows = (
        f"  {day:%Y %m %d} {temperature:7.1f} {rain:6.1f}"
        for day, temperature, rain in zip(DAYS, TEMPERATURE, RAIN, strict=True)
    )
    np.testing.assert_allclose(
        read(table(*rows, heading="# YEAR MO DY T2M_C PRECTOTCORR_mm")).rain[:, 0], RAIN, rtol=1e-6
    )


@pytest.mark.filterwarnings("ignore:.*is incomplete")
@pytest.mark.parametrize(
    ("heading", "spelling"),
    [("time", "%Y-%m-%dT%H:%M"), ("date,hour", "%Y-%m-%d,%H"), ("date,time", "%d %b %Y,%I:%M %p")],
)
def test_an_hourly_table(heading, spelling):
    rows = (
        f"{time.strftime(spelling)},{time.hour},{time.hour % 2}"
        for time in pd.date_range("2001-01-01", periods=73, freq="h")
    )
    found = read(table(*rows, heading=f"{heading},temperature_2m (°C),precipitation (mm)"))
    assert (found.temperature.values.tolist(), found.rain.values.tolist()) == ([[11.5]] * 3, [[12]] * 3)


def test_dates_that_could_be_either_way_are_not_guessed():
    path = table(*(f"{day:02}/03/2001,25,1" for day in range(1, 11)))
    with pytest.raises(vj.InputError, match=r"row 2: date is '01/03/2001'.*forcing\.date_order=day_first"):
        read(path)
    assert read(path, {"date_order": "day_first"}).time.dt.month.values.tolist() == [3] * 10


@pytest.mark.filterwarnings("ignore:.*read as missing")
@pytest.mark.parametrize(
    "code", ["", "NA", "n/a", "NaN", "-", "-999", "-99.9", "-9999.0", "999.9", "9999", "#N/A", "99.99"]
)
def test_codes_for_missing_values(code):
    path = table("2001-01-01,20,1", f"2001-01-02,{code},{code}", "2001-01-03,22,3")
    with pytest.raises(vj.InputError, match=r"gap .* 2001-01-02"):
        read(path)
    with pytest.warns(vj.InputWarning, match="1 of temperature and 1 of rain"):
        found = read(path, {"max_gap_days": 1})
    assert (found.temperature[1, 0], found.rain[1, 0]) == (21, 2)


def test_many_sites_with_their_coordinates_and_people_from_a_second_table():
    path = table(
        "007,2001-01-01,20,1",
        "12,2001-01-01,21,2",
        "12,2001-01-02,22,3",
        "007,2001-01-02,23,4",
        heading="id,date,temp_c,rain_mm",
    )
    places = table(
        'Y,12,-0,30,2,15,"1,250",0.5',
        "X,007,13,30,-2,6,80,0.5",
        heading="Name,ID,Latd,Latm,Longd,Longm,Population (per km2),area",
        path="places.csv",
    )
    found = read(path, {"sites_path": places})
    assert found.site.values.tolist() == ["007", "12"]
    assert found.temperature.values.tolist() == [[20, 21], [23, 22]]
    np.testing.assert_allclose([found.lat, found.lon, found.population], [[13.5, -0.5], [-2.1, 2.25], [80, 1250]])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2001-01-02,2o.5,1", "row 3: temp_c is '2o.5', not a number"),
        ("2001-01-02,20,-3", r"row 3: rain_mm is negative \(-3\)"),
        (
            "2001-01-01,20,7",
            r"row 2: 2001-01-01 is given twice with different values of rain_mm \(1 here, 7 in row 3\)",
        ),
        ("2001-02-30,20,1", "row 3: date is '2001-02-30', which is not a date"),
        (",20,1", "row 3: date is ''"),
        ("2001-01-02,20,5,1,5", "row 3: it has more cells"),
        ("2001-01-02,20", "row 3: it ends before the column rain_mm"),
        ('2001-01-02,"20,1', "row 3: a quotation mark is not closed"),
        ("2001-01-02,68 F,1", "row 3: .* one unit"),
    ],
)
def test_a_faulty_row_is_named(command, row, message):
    found = command.refuses("prepare", table("2001-01-01,20,1", row, "2001-01-03,20,1"))
    assert re.search(f"table.csv, {message}", found), found


@pytest.mark.filterwarnings("ignore:.*read as degF")
@pytest.mark.parametrize(
    ("heading", "row", "message"),
    [
        ("date,temp_c,rain_mm,Rain (in)", "2001-01-01,20,1,2", "could each be the rain"),
        ("date,temp_c,rain_mm,rain_mm", "2001-01-01,20,1,2", "could each be the rain"),
        ("date,TEMP,PRCP", "2001-01-01,80,0.4", "may be inches"),
        ("date,temp_c,rain_mm", "", "no rows of data"),
        ("date,temp_c,rain_mm", "2001-01,20,100", "not daily"),
        ("temp_c,rain_mm", "20,1", "has no dates"),
        ("2001-01-01,20,1", "2001-01-02,20,1", "heading row"),
        ("date,temp_c,rain_mm,population", '2001-01-01,20,1,"1,250"', "decimal or a thousands separator"),
    ],
)
def test_a_faulty_table(heading, row, message):
    with pytest.raises(vj.InputError, match=message):
        read(table(row, heading=heading))


def test_slips_in_one_row_make_no_new_site():
    rows = [
        f"{number},{name},2001-01-0{number},20,1,1.4E+01,-17"
        for number, name in enumerate(["THIÈS", "Thiès", "Thiès.", "Thiès"], 1)
    ]
    path = Path(table(*rows, heading="id,town,date,temp_c,rain_mm,lat,lon"))
    path.write_bytes(path.read_bytes() + "5,Thiès,2001-01-05,20,1,14,-17".encode("cp1252"))
    with pytest.warns(vj.InputWarning, match="not UTF-8"):
        found = read(path)
    assert (found.site.values.tolist(), found.sizes["time"], found.lat.item()) == (["Thiès"], 5, 14)


def test_a_head_count_in_a_table_is_pointed_out():
    with pytest.warns(vj.InputWarning, match="if it is a count of people"):
        read(table("2001-01-01,20,1,45000", heading="date,temp_c,rain_mm,population"))
