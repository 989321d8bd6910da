"""Rain that is totalled over a stated window, such as the last 24 hours, which need not be the step between values."""

import dataclasses
import re

import numpy as np

from vectri_jax.errors import InputError
from vectri_jax.inputs.calendars import DAY
from vectri_jax.inputs.files.axes import Piece
from vectri_jax.inputs.files.mosaic import Mosaic, local_steps
from vectri_jax.inputs.weather.rain_checks import ACCUMULATION, from_ecmwf

_HOURS = r"(?<![\d:.])(1|0?3|0?6|12|24|48|72)[ _-]?h(?:r|our)?s?(?![a-z]|\W*(?:utc|gmt|local|forecast|lead))"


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
    """The mosaic without windows that overlap, and whether the file says that each value is then its step's own."""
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
