"""When each forecast starts, how long it runs, and where its weather members come from."""

from collections.abc import Sequence
from dataclasses import dataclass

from vectri_jax.config.forecast import ForecastConfig, HindcastConfig
from vectri_jax.config.keys import described_keys
from vectri_jax.errors import InputError, counted
from vectri_jax.forecast.seasons import FEWEST_YEARS, Season
from vectri_jax.inputs.calendars import Timeline, date_of, format_day, months_later, parse_day
from vectri_jax.inputs.log import Log
from vectri_jax.inputs.weather.forecasts import Forecasts
from vectri_jax.inputs.weather.launches import Launch

_USUAL_MONTHS = 6
_MONTH = 30.44  # days


@dataclass(frozen=True, eq=False)
class Start:
    season: Season
    launches: Sequence[Launch]  # if there are none, the members are the other years
    others: Sequence[Season]  # the same season in the record's other years

    @property
    def day(self) -> int:
        return self.season.edges[0]

    @property
    def month(self) -> int:
        return int(date_of(self.day, self.season.calendar).month)

    @property
    def weather_count(self) -> int:
        return sum(len(launch.members) for launch in self.launches) or len(self.others)

    def analogue_years(self, count: int) -> list[Season]:
        """The `count` nearest other years, whose observed weather makes the members, in order of time."""
        nearest = sorted(self.others, key=lambda other: abs(other.edges[0] - self.day))[:count]
        return [other for other in self.others if other in nearest]


def too_few_years(season: Season, count: int, source: str, purpose: str, remedy: str) -> InputError:
    return InputError(
        f"There are too few years for {purpose}: {source} has the season of {season.timeline} in "
        f"{counted(count, 'other year')}, and {FEWEST_YEARS} are needed. {remedy}"
    )


def forecast_start(
    config: ForecastConfig, record: Timeline, forecasts: Forecasts | None, state_day: int | None, log: Log
) -> Start:
    keys, calendar = config.forecast, record.calendar
    if keys.start:
        day = parse_day(keys.start, calendar, "forecast.start")
    elif forecasts:
        day = max(forecasts.starts)
    else:
        day = max(record.days.stop, state_day or record.days.stop)
    launches = forecasts.covering(day) if forecasts else []
    if launches and not keys.days and launches[0].days.stop - day > 2 * record.year_length:
        raise InputError(f"forecast.path runs for years after {format_day(day, calendar)}. Set forecast.days.")
    if keys.days:
        end = day + keys.days
    else:
        end = forecasts.common_end(launches) if forecasts else months_later(day, _USUAL_MONTHS, calendar)
        end = _with_whole_last_period(Timeline(range(day, end), calendar), config.output.frequency)
    season = Season.of(Timeline(range(day, end), calendar), config.output.frequency)
    if forecasts:
        forecasts.check_length(launches, season.days)
        if len(dates := dict.fromkeys(format_day(launch.start, calendar) for launch in launches)) > 1:
            log.note(f"The members are those of the lagged starts on {', '.join(dates)}.")
    return _start(season, launches, record)


def _with_whole_last_period(timeline: Timeline, frequency: str) -> int:
    """The day to end before, so that a few days do not stand for the last week or month."""
    longer = Timeline(range(timeline.days.start, timeline.days.stop + 1), timeline.calendar)
    edges = Season.of(longer, frequency).edges
    return edges[-2] if len(edges) > 2 and frequency != "year" else timeline.days.stop


def _start(season: Season, launches: Sequence[Launch], record: Timeline) -> Start:
    return Start(season, launches, season.other_years(record.days))


def require_members(config: ForecastConfig, starts: Sequence[Start], record: str) -> None:
    """Refuses starts with too few other years to make members of, and ensembles over the limit."""
    for start in starts:
        if not start.launches and len(start.others) < FEWEST_YEARS:
            remedy = "Use a longer record, or give a weather centre's ensemble as forecast.path."
            raise too_few_years(start.season, len(start.others), record, "a climatology to take members from", remedy)
    weather, parameters = min(start.weather_count for start in starts), config.ensemble.size
    most = described_keys()["ensemble.size"].metadata["most"]
    if config.forecast.combine == "crossed" and weather * parameters > most:
        raise InputError(
            f"forecast.combine=crossed makes {weather * parameters:,} members of {weather:,} of weather and "
            f"{parameters:,} of the model, over the limit of {most:,}. Set ensemble.size={most // weather} or less, "
            "or forecast.combine=paired."
        )


def hindcast_starts(config: HindcastConfig, record: Timeline, forecasts: Forecasts | None, log: Log) -> list[Start]:
    keys, calendar = config.hindcast, record.calendar
    if keys.months is not None and not (keys.months and set(keys.months) <= set(range(1, 13))):
        raise InputError(f"hindcast.months={list(keys.months)} is not a list of months. Give numbers from 1 to 12.")
    own_first, own_last = (date_of(day, calendar).year for day in (record.days[0], record.days[-1]))
    years = range(keys.first_year or own_first, (keys.last_year or own_last) + 1)
    days = [
        parse_day(f"{year:04}-{month}", calendar, "hindcast")
        for year in years
        for month in sorted(set(keys.months or range(1, 13)))
    ]
    # The spin-up cycles the first year, which must hold no day of a forecast.
    usable = range(record.days.start + record.year_length, record.days.stop + 1)
    if days and ((keys.first_year and days[0] < usable.start) or (keys.last_year and days[-1] >= usable.stop)):
        raise InputError(
            f"The observations cover {record}, so a hindcast can start from {format_day(usable.start, calendar)}, "
            "after "
            f"a year of spin-up, to {format_day(usable[-1], calendar)}. Change hindcast.first_year or last_year."
        )
    launches = {day: forecasts.starting(day) if forecasts else [] for day in days if day in usable}
    if forecasts:
        lacking = [day for day, found in launches.items() if not found]
        if keys.months and lacking and len(lacking) < len(launches):
            log.warn(
                f"{forecasts.label} has no forecast for {len(lacking)} of the starts, such as "
                f"{format_day(lacking[0], calendar)}; they are left out."
            )
        launches = {day: found for day, found in launches.items() if found}
        for day, found in launches.items():
            forecasts.check_length(found, range(day, day + (config.forecast.days or 1)))
        if launches and not config.forecast.days:
            forecasts.check_one_length([launch for found in launches.values() for launch in found])
    seasons = _seasons(config, launches, calendar) if launches else []
    starts = [
        _start(season, launches[season.edges[0]], record)
        for season in seasons
        if keys.last_year or season.days.stop <= record.days.stop
    ]
    if not starts:
        also = f", and have a forecast in {forecasts.label}" if forecasts else ""
        raise InputError(
            f"There is nothing to hindcast in the years {years.start} to {years.stop - 1}: a start must follow a year "
            f"of the record ({record}), end within it{also}. Use a longer record, or other years or months."
        )
    for start in starts if forecasts else []:
        forecasts.check_length(start.launches, start.season.days)  # type: ignore[union-attr]
    return starts


def _seasons(config: HindcastConfig, launches: dict[int, list[Launch]], calendar: str) -> list[Season]:
    """Each start's season. All have the same number of whole periods, so that they share one axis of leads."""
    ends = {day: min(launch.days.stop for launch in found) for day, found in launches.items() if found}
    length = config.forecast.days or min(
        (end - day for day, end in ends.items()), default=round(_USUAL_MONTHS * _MONTH)
    )
    if config.output.frequency == "month":
        count = round(length / _MONTH)
        while any(months_later(day, count, calendar) > end for day, end in ends.items()):
            count -= 1
        edges = [[months_later(day, month, calendar) for month in range(count + 1)] for day in launches]
    else:
        step = 7 if config.output.frequency == "week" else 1
        edges = [list(range(day, day + length + 1, step)) for day in launches]
    if len(edges[0]) < 2:
        raise InputError(
            f"The forecasts have {length} days, under a {config.output.frequency}. Set output.frequency=day."
        )
    return [Season(tuple(each), calendar, config.output.frequency == "month") for each in edges]
