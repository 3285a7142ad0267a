"""Coordinates as people have them, read into points. Only a refusal may quote one."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spillover.base.arrays import Bools, Floats
from spillover.base.errors import InputError, Notice, listing, plural
from spillover.base.names import in_expression
from spillover.data.checks.grouping import words
from spillover.data.table.records import Records
from spillover.reading.values.column import Column
from spillover.study.links import Distance

# The mean radius, in kilometres.
EARTH = 6371.0088
_NUMBER = r"\d+(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW])?\s*(?P<sign>[-+−])?\s*(?P<degrees>{_NUMBER})"
    rf"(?:(?:\s*(?:[°º˚:]|deg|d)\s*|\s+)(?:(?P<minutes>{_NUMBER})"
    rf"(?:(?:\s*['′’:m]\s*|\s+)(?:(?P<seconds>{_NUMBER})\s*(?:''|[\"″”]|′′|’’|(?-i:s))?)?)?)?)?"
    r"\s*(?P<after>[NSEW])?",
    re.IGNORECASE,
)
_SIGNED = rf"[-+]?{_NUMBER}(?:[eE][-+]?\d+)?"
_POINT = re.compile(rf"\(?({_SIGNED})(?:\s*;\s*|,?\s+|,)({_SIGNED})(?:[;,\s]+{_SIGNED}){{0,2}}\)?")
_LETTERED = re.compile(r"(.+?[NS])[,;\s]+(.+[EW])", re.IGNORECASE)
_NAMES = (
    {"lat", "latitude", "latitud", "north", "northing"},
    {"lon", "long", "lng", "longitude", "longitud", "east", "easting"},
)
_KEY = "exposure.distance"
_SWAPPED = "Swap the two columns in exposure.distance."


def degrees(text: str, hemispheres: str) -> float:
    """From 1.5, 1,5, 1°30'0"S or S 1 30. NaN if it is none of these, or is the other axis's."""
    found = _ANGLE.fullmatch(text.strip())
    if not found or (found["before"] and found["after"]):
        return np.nan
    whole, minutes, seconds = (
        float((found[part] or "0").replace(",", ".")) for part in ("degrees", "minutes", "seconds")
    )
    letter = (found["before"] or found["after"] or hemispheres[0]).upper()
    if letter not in hemispheres or max(minutes, seconds) > 60 or (whole % 1 and found["minutes"]):
        return np.nan
    negative = letter == hemispheres[1] or found["sign"] in ("-", "−")
    return (whole + minutes / 60 + seconds / 3600) * (-1 if negative else 1)


def _angles(column: Column, hemispheres: str) -> Floats:
    """No angle has a thousands separator, so 1,234 is never in doubt."""
    if not column.is_text:
        return column.parsed
    plain = pd.to_numeric(column.values.str.replace(",", ".", regex=False), errors="coerce")
    values = np.array(plain.to_numpy(float, na_value=np.nan))
    others = np.isnan(values) & ~column.missing
    values[others] = [degrees(text, hemispheres) for text in column.values[others]]
    return values


def _whole_points(column: Column) -> Floats:
    """A survey tool's "latitude longitude altitude accuracy", or just the first two."""

    def read(text: object) -> tuple[float, float]:
        if not isinstance(text, str) or re.fullmatch(_SIGNED, text):
            return np.nan, np.nan
        if found := _POINT.fullmatch(text):
            return float(found[1].replace(",", ".")), float(found[2].replace(",", "."))
        found = _LETTERED.fullmatch(text)
        return (degrees(found[1], "NS"), degrees(found[2], "EW")) if found else (np.nan, np.nan)

    return np.reshape(list(map(read, column.values)), (-1, 2))


def read_points(records: Records, keys: Distance, rows: pd.Index) -> Floats:
    """(rows, 2) North and east, with NaN for what cannot be read."""
    first, second = (records.column(name, _KEY)[rows] for name in keys.columns)
    if keys.latitude is None:
        return np.column_stack([first.parsed, second.parsed])
    if records.identity(first.name) == records.identity(second.name):
        return _whole_points(first)
    return np.column_stack([_angles(first, "NS"), _angles(second, "EW")])


def require_sound(points: Floats, records: Records, keys: Distance, rows: pd.Index) -> None:
    columns = [records.column(name, _KEY)[rows] for name in keys.columns]
    on_globe, name = keys.latitude is not None, in_expression(columns[0].name)
    named = [set(words(each.name)) for each in columns]
    if on_globe and named[0] & _NAMES[1] and named[1] & _NAMES[0] and named[0] != named[1]:
        raise InputError(
            f"{_KEY}: latitude is '{keys.latitude}' and longitude is '{keys.longitude}', which "
            f"seem swapped. {_SWAPPED}"
        )
    for column, values in zip(columns, points.T, strict=True):
        if column.missing.any():
            raise column.refusal(
                "has missing coordinates",
                column.missing,
                "Fill them in, if only with the village's own, or leave those units out with "
                f"sample.keep: {in_expression(column.name)} is not missing. They are then nobody's "
                "peers.",
            )
        if (unread := ~np.isfinite(values)).any():
            raise column.refusal("has coordinates that cannot be read", unread, _forms(on_globe))
    if (origin := (points == 0).all(axis=1)).any() and (on_globe or _is_far(points, origin)):
        zero = repr(columns[0].values[origin].iloc[0]) if columns[0].non_numeric.any() else 0
        gaps = records.column(columns[0].name, _KEY).missing.any()
        rule = f"{name} is not missing and " * bool(gaps) + f"{name} != {zero}"
        raise columns[0].refusal(
            "has points at 0/0, which a device records when it has no fix, so they are missing",
            origin,
            f"Correct them, or leave those units out with sample.keep: {rule}.",
        )
    if on_globe:
        _require_range(points, columns)


def _forms(on_globe: bool) -> str:
    if not on_globe:
        return "x and y must be numbers. For degrees, use latitude and longitude."
    return (
        "Write degrees as -1.25, or as 1°15'0\"S with N or S for latitude and E or W for "
        "longitude; if the letters are the other way round, the columns are swapped. A column that "
        "holds "
        '"latitude longitude altitude accuracy" is named as both latitude and longitude.'
    )


def _is_far(points: Floats, marked: Bools) -> bool:
    """On a plane, 0/0 may be a corner of the map, or lie far outside it."""
    others = points[~marked]
    return len(others) > 1 and bool(np.any(np.abs(others).min(axis=0) > np.ptp(others, axis=0)))


def _require_range(points: Floats, columns: list[Column]) -> None:
    outside = np.abs(points[:, 0]) > 90, (points[:, 1] < -180) | (points[:, 1] > 360)
    for column, wrong, span in zip(columns, outside, ("-90 to 90", "-180 to 180"), strict=True):
        if wrong.any():
            remedy = "Correct them, or list codes for 'unknown' in data.missing_values."
            if wrong.mean() > 0.5:
                swapped = np.all(np.abs(points) <= [180, 90])
                plane = "If these are metres on a map's grid, name them as x and y."
                remedy = f"Latitude and longitude seem swapped. {_SWAPPED}" if swapped else plane
            raise column.refusal(f"is out of range: degrees run from {span}", wrong, remedy)


def in_space(points: Floats, keys: Distance) -> Floats:
    """Where straight lines measure distance: on the plane, or through the globe."""
    if keys.latitude is None:
        return points
    north, east = np.radians(points).T
    around = np.cos(north)
    return EARTH * np.column_stack([around * np.cos(east), around * np.sin(east), np.sin(north)])


def on_map(points: Floats, keys: Distance) -> Floats:
    """(rows, 2) North and east of the middle, so that the origin is not kept."""
    centred = points - np.median(points, axis=0)
    if keys.latitude is None:
        return centred
    centred[:, 1] = ((points[:, 1] - points[0, 1] + 180) % 360 - 180) * np.cos(
        np.radians(points[:, 0].mean())
    )
    return EARTH * np.radians(centred - np.median(centred, axis=0))


def about_strays(points: Floats, rows: pd.Index, keys: Distance) -> Iterator[Notice]:
    """A few points far from the rest, which a slip of the pen would put among them."""
    low, high = np.quantile(points, [0.1, 0.9], axis=0)
    width = max((high - low).max(), 1e-9)
    far = np.flatnonzero(np.any((points < low - 2 * width) | (points > high + 2 * width), axis=1))
    if not len(far):
        return
    tree, strays = KDTree(np.delete(points, far, axis=0)), points[far]
    slips = {
        "their two coordinates are swapped": strays[:, ::-1],
        f"the sign of '{keys.columns[0]}' is lost": strays * [-1, 1],
        f"the sign of '{keys.columns[1]}' is lost": strays * [1, -1],
    }
    for slip, mended in slips.items():
        if (near := tree.query(mended)[0] < width / 4).any():
            yield Notice(
                "stray_points",
                f"{plural(int(near.sum()), 'point')} (row {listing(sorted(rows[far[near]]), 3)}) "
                f"lie far from the rest, and would lie among them if {slip}. As they stand, they "
                "lose their peers. Correct them.",
            )
            return
