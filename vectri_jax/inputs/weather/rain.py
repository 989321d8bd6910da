"""Daily rain in mm, from rates, amounts, windows or running totals, with its label checked against its values."""

import dataclasses
import re

import numpy as np

from vectri_jax.config.keys import ForcingKeys
from vectri_jax.errors import InputError
from vectri_jax.inputs.calendars import DAY
from vectri_jax.inputs.files.axes import Piece
from vectri_jax.inputs.files.mosaic import Mosaic, local_steps
from vectri_jax.inputs.files.units import MILLIMETRES, RainUnit, rain_unit
from vectri_jax.inputs.log import Log
from vectri_jax.inputs.places.domain import Window
from vectri_jax.inputs.weather import rain_checks as checks
from vectri_jax.inputs.weather.fields import Field, by_day, daily_field, describe_step, refuse_outside
from vectri_jax.inputs.weather.rain_checks import ACCUMULATION, NOISE, UNITS, WETTEST_DAY, from_ecmwf

_MEANINGS = {
    "step": "each value is the rain of its own step",
    "day": "values are running totals from 00:00, so the next 00:00 holds the day's rain",
    "start": "values are running totals from the start, so a day's rain is their rise over it",
}

_HOURS = r"(?<![\d:.])(1|0?3|0?6|12|24|48|72)[ _-]?h(?:r|our)?s?(?![a-z]|\W*(?:utc|gmt|local|forecast|lead))"


def rain_field(mosaic: Mosaic, keys: ForcingKeys, period: range, log: Log) -> tuple[Field, str]:
    """The field, and how its values accumulate."""
    label, given = mosaic.pieces[0].units, keys.rain_units
    units = {piece.units: _parse(given or piece.units, bool(given), mosaic.label) for piece in mosaic.pieces}
    first, labelled = units[label], rain_unit(label)

    def in_millimetres(unit: RainUnit) -> float:
        return unit.millimetres * (mosaic.step / unit.seconds if unit.seconds else 1)

    def convert(piece: Piece, values: np.ndarray) -> np.ndarray:
        factor = in_millimetres(units[piece.units])
        return values if factor == 1 else values * factor

    is_rate = all(unit.seconds for unit in units.values())
    counted, is_stated = counted_once(mosaic, is_rate, keys.rain_accumulation)
    mosaic, accumulation = counted, str(keys.rain_accumulation) if counted is mosaic else "step"
    backward = is_stamped_at_end(mosaic, "step", is_rate)
    packing = max(piece.attrs["packing"] * in_millimetres(units[piece.units]) for piece in mosaic.pieces)
    pieces = [dataclasses.replace(piece, backward=backward) for piece in mosaic.pieces]
    mosaic = dataclasses.replace(mosaic, pieces=pieces, convert=convert)
    seen = checks.gather(mosaic, period, packing)
    if accumulation == "auto":
        accumulation = "step" if is_rate else checks.detect_accumulation(seen, mosaic)
    if accumulation != "step" or not (labelled and labelled.seconds):  # a rate is never a running total
        checks.check_accumulation(seen, accumulation, mosaic, log)
    if accumulation == "step" and not is_rate and mosaic.widest > mosaic.step:
        mosaic = dataclasses.replace(mosaic, are_amounts=True)
        seen = checks.gather(mosaic, period, packing)
    if not (is_rate or is_stated):
        checks.check_hours(seen, accumulation, keys.rain_accumulation == "step", mosaic, log)

    def reading(unit: RainUnit) -> checks.Reading:
        return checks.Reading(seen, accumulation, in_millimetres(unit), in_millimetres(first))

    if given:
        checks.check_key(reading(first), given, reading(labelled) if labelled else None, mosaic, log)
    elif len(units) > 1:  # each label is checked by itself, as one wrong label would be lost among the others
        for each in units:
            part = dataclasses.replace(mosaic, pieces=[piece for piece in mosaic.pieces if piece.units == each])
            factor = in_millimetres(units[each])
            own = checks.Reading(checks.gather(part, period, packing), accumulation, factor, factor)
            units[each] = MILLIMETRES if checks.check_label(own, each, part, log) else units[each]
    elif checks.check_label(reading(first), label, mosaic, log):
        packing /= in_millimetres(first)
        units[label] = first = MILLIMETRES
    log.note(f"Rain is read as {first.name}" + ("." if first.seconds else f"; {_MEANINGS[accumulation]}."))
    return _daily(mosaic, accumulation, is_stamped_at_end(mosaic, accumulation, is_rate), packing, log), accumulation


def _parse(label: str, from_key: bool, source: str) -> RainUnit:
    unit = rain_unit(label) if label else MILLIMETRES
    if unit is None:
        what = f"{UNITS}={label} is not" if from_key else f"{source} is labelled {label}, which is not"
        daily = " Monthly data are not daily." if "mon" in label.lower() else ""
        raise InputError(f"{what} a known unit of rain.{daily} Set {UNITS} to mm, m, in, mm/day, mm/h or 'kg m-2 s-1'.")
    return unit


def is_stamped_at_end(mosaic: Mosaic, accumulation: str, is_rate: bool) -> bool:
    """ECMWF stamps amounts and mean rates at the end of their step, as gauges do. Daily values carry their date."""
    piece = mosaic.pieces[0]
    if piece.spans is not None:
        return False
    if mosaic.step == DAY:
        return accumulation != "step" and not (piece.seconds % DAY).any()
    return (
        piece.backward
        or not is_rate
        or piece.attrs.get("GRIB_stepType") in ("avg", "accum")
        or checks.from_ecmwf(mosaic)
    )


def _daily(mosaic: Mosaic, accumulation: str, stamped_at_end: bool, packing: float, log: Log) -> Field:
    per_day, lag = DAY // mosaic.step, int(stamped_at_end and mosaic.origin == 0)
    limits = (-NOISE - 2 * packing, WETTEST_DAY)

    def complaint(value: float) -> str:
        if value > 0:
            return f"{value:,.0f} mm is more than ever fell in a day. Correct it, mark it as missing, or set {UNITS}."
        remedy = "Correct the value or mark it as missing" if accumulation == "step" else f"Check {ACCUMULATION}"
        return f"rain is negative ({value:.3g} mm), beyond what packing explains. {remedy}."

    def make_days(steps: range, window: Window) -> np.ndarray:
        days = range((steps.start - lag) // per_day, (steps.stop - lag) // per_day)
        if accumulation == "start":
            totals = mosaic.read(range(steps.start - 1, steps.stop), window)[::per_day].copy()
            if steps.start - 1 < mosaic.steps.start:
                totals[0] = 0
            rain = np.diff(totals, axis=0)
        else:
            values = by_day(mosaic.read(steps, window), mosaic)
            if per_day > 1:  # a sum would hide one negative hour
                refuse_outside(field, values, days, window, limits, complaint)
            rain = values[:, -1] if accumulation == "day" or per_day == 1 else values.sum(1)
        refuse_outside(field, rain, days, window, limits, complaint)
        return np.maximum(rain, 0)

    field = daily_field(mosaic, stamped_at_end, make_days, log)
    if per_day > 1:
        ending = "the step that ends then" if stamped_at_end else "the day of its time"
        log.note(f"{mosaic.label}: {describe_step(mosaic)} values are made into days; each belongs to {ending}.")
    return field


def _windows(piece: Piece, step: int) -> np.ndarray | None:
    """The start and the length of each value's window, in seconds."""
    if piece.spans is not None:
        return np.c_[piece.seconds, piece.spans]
    name, described = str(piece.attrs["name"]).lower(), str(piece.attrs.get("long_name")).lower()
    hours = re.findall(_HOURS, name) or re.findall(r"^(?:tp|apcp|rr)_?(\d\d?)$", name) or re.findall(_HOURS, described)
    length = 3600 * int(hours[0]) if len(hours) == 1 else 0
    if method := re.search(r"time: *sum[^:]*?(?:interval:)? *(\d+) *([hd])", str(piece.attrs.get("cell_methods"))):
        interval = int(method[1]) * (3600 if method[2] == "h" else DAY)
        length = length or interval * (interval > step)  # a shorter interval is that of the values that were summed
    lengths = np.full(len(piece.seconds), length) if piece.trailing is None else piece.trailing
    return np.c_[piece.seconds - lengths, lengths] if length or piece.trailing is not None else None


def counted_once(mosaic: Mosaic, is_rate: bool, accumulation: str) -> tuple[Mosaic, bool]:
    """The mosaic without windows that overlap, and whether the file says that each value is then its step's own.

    A window is the time that a value is totalled over, such as the last 24 hours, which need not be the step.
    """
    found = [own for piece in mosaic.pieces if (own := _windows(piece, mosaic.step)) is not None]
    if len(found) < len(mosaic.pieces):
        return mosaic, False
    starts, lengths = np.unique(np.concatenate(found), axis=0).T
    ends, first = np.unique(starts + lengths, return_index=True)
    if starts[0] == starts[-1]:  # running totals, which the values show
        return mosaic, False
    steps = local_steps(ends, backward=True)
    said = f"{mosaic.label} holds the rain of {{:g}} hours every {{:g}} hours"
    if (starts[1:] >= (starts + lengths)[:-1]).all() or (np.median(steps) > DAY / 2 and lengths.max() < 1.5 * DAY):
        short = np.flatnonzero((lengths[first] > 0) & (2 * lengths[first] <= steps))
        if short.size and accumulation == "auto" and not (is_rate or (from_ecmwf(mosaic) and lengths.max() == 3600)):
            raise InputError(
                said.format(lengths[first][short[0]] / 3600, steps[short[0]] / 3600) + ", so a sum would miss some. "
                f"Get every step of it; if the values are already sums over each step, set {ACCUMULATION}=step."
            )
        return mosaic, accumulation == "auto" and mosaic.step < DAY and bool((lengths[first] == steps).all())

    kept: dict[int, int] = {}  # the longest windows that divide the days
    reached, divides = starts[0], np.gcd(starts, DAY) % np.maximum(lengths, 1) == 0
    for start, length in dict(np.c_[starts, lengths][(lengths > 0) & divides].tolist()).items():
        if start >= reached:
            kept[start], reached = length, start + length
    if DAY not in np.bincount([(start - starts[0] // DAY * DAY) // DAY for start in kept], list(kept.values())):
        raise InputError(
            said.format(lengths.max() / 3600, steps.min() / 3600) + ". These totals overlap, and no set of them "
            "makes up a day from 00:00 to 24:00. Get each step's own rain, or each day's total under its own date."
        )
    pieces = []
    for piece, own in zip(mosaic.pieces, found, strict=True):
        spans = np.array([length * (kept.get(start) == length) for start, length in own.tolist()])
        pieces += [dataclasses.replace(piece, seconds=own[:, 0], spans=spans)] * bool(spans.any())
    return dataclasses.replace(mosaic, pieces=pieces, origin=0, step=int(np.gcd.reduce(list(kept.values())))), True
