"""The peers within a radius of each unit, from coordinates or from a file of distances."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from spillover.base.arrays import Floats, Ints
from spillover.base.errors import InputError, Notice, listing, note, plural
from spillover.data.neighbours import coordinates
from spillover.data.neighbours.coordinates import EARTH
from spillover.data.neighbours.links import UNKNOWN, Units, about_units_alone, require_few_pairs
from spillover.data.sample.ledger import Selection
from spillover.data.sample.units import Sample
from spillover.data.table.records import Records
from spillover.reading.table import Table
from spillover.study.links import Distance

_KEY = "exposure.distance"
# A point on the circle is inside it, whichever way its distance was rounded.
_ROUNDING = 1 + 1e-9
# Counting the peers of this many units foretells the number of pairs.
_PROBES = 500
# The share of the others past which a radius reaches everybody, and of units below which nobody.
_EVERYBODY, _NOBODY = 0.9, 0.05
# So many kilometres are more likely metres.
_FAR = 100


def _units_advice(keys: Distance) -> str:
    if keys.latitude:
        return "With latitude and longitude, 'within' is in kilometres: 500 metres is 0.5."
    own = f"'{keys.column}'" if keys.column else "x and y"
    return f"'within' is in the units of {own}: check that metres are not taken for kilometres."


def _require_sensible(pairs: float, count: int, keys: Distance, more: str = "") -> None:
    radius = f"{_KEY}.within: a radius of {keys.within[-1]:g}"
    if pairs > _EVERYBODY * count * (count - 1):
        raise InputError(
            f"{radius} reaches nearly everybody, so nobody is left to compare with. "
            f"{_units_advice(keys)}{more}"
        )
    require_few_pairs(
        pairs,
        f"{_KEY}.within",
        f"Use a smaller radius, or a row for each village. {_units_advice(keys)}",
    )


def _from_points(
    sample: Sample, records: Records, keys: Distance, notices: list[Notice]
) -> tuple[Sample, Ints, Ints, Floats]:
    points = coordinates.read_points(records, keys, sample.rows)
    coordinates.require_sound(points, records, keys, sample.rows)
    notices += coordinates.about_strays(points, sample.rows, keys)
    space, radius = coordinates.in_space(points, keys), keys.within[-1] * _ROUNDING
    if keys.latitude:
        radius = 2 * EARTH * np.sin(min(radius / (2 * EARTH), np.pi / 2))
    tree, probes = KDTree(space), space[:: 1 + len(space) // _PROBES]
    expected = (tree.query_ball_point(probes, radius, return_length=True).mean() - 1) * len(space)
    as_degrees = not keys.latitude and np.abs(points).max() <= 180
    advice = " If x and y are degrees, name them as longitude and latitude." if as_degrees else ""
    _require_sensible(expected, len(space), keys, advice)
    one, other = tree.query_pairs(radius, output_type="ndarray").T
    distances = np.sqrt(sum((axis[one] - axis[other]) ** 2 for axis in space.T))
    if keys.latitude:
        distances = 2 * EARTH * np.arcsin(np.minimum(distances / (2 * EARTH), 1))
    if len(others := records.entrants.difference(sample.rows)):
        outside = coordinates.in_space(coordinates.read_points(records, keys, others), keys)
        outside = outside[np.isfinite(outside).all(axis=1)]
        notices += _about_left_out(int((tree.query(outside)[0] <= radius).sum()))
    if not distances.any():
        places = np.unique(space, axis=0)
        nearest = np.median(KDTree(places).query(places[:: 1 + len(places) // _PROBES], 2)[0][:, 1])
        _refuse_nobody(keys, f" A typical point is {nearest:.2g} from its nearest neighbour.")
    north, east = coordinates.on_map(points, keys).T
    sample = sample.with_columns(north=north, east=east)
    return sample, np.r_[one, other], np.r_[other, one], np.tile(distances, 2)


def _refuse_nobody(keys: Distance, typical: str) -> None:
    raise InputError(
        f"{_KEY}.within: a radius of {keys.within[-1]:g} reaches nobody.{typical} "
        f"{_units_advice(keys)}"
    )


def _about_left_out(count: int) -> list[Notice]:
    message = (
        f"{plural(count, 'unit')} that the sample leaves out lie within reach of those it keeps. "
        "Spillover from them is not measured, so the effect of treating everyone is too small. To "
        "keep them as peers, choose whom to report on with estimand.subgroups."
    )
    return [Notice("peers_left_out", message)] if count else []


def _from_file(
    sample: Sample, records: Records, keys: Distance, edges: Table, notices: list[Notice]
) -> tuple[Sample, Ints, Ints, Floats]:
    """Its rows name units or, in a study with no `data.unit`, clusters."""
    data, column = records.data, edges.column(str(keys.column), _KEY)
    distances = column.as_numbers()
    if (wrong := ~(distances >= 0)).any():
        raise column.refusal(
            "has missing or negative distances", wrong, "Correct them, or remove those rows."
        )
    names, key = (data.unit_columns, "data.unit") if data.unit else (data.cluster, "data.cluster")
    parts = [records.column(name, key).as_identifiers(data.identifier_case) for name in names]
    rows = sample.rows if data.unit else sample.rows[sample.starts]
    ends = [
        [edges.column(n, _KEY).as_identifiers(data.identifier_case) for n in end]
        for end in keys.ends
    ]
    found = np.array([Units(parts, rows).rows(end) for end in ends])
    near, places = (
        distances <= keys.within[-1] * _ROUNDING,
        np.array([rows.get_indexer(each) for each in found]),
    )
    if (unknown := (found == UNKNOWN).any(axis=0)).any():
        absent = np.where(found[0] == UNKNOWN, ends[0][-1], ends[1][-1])[unknown]
        said = (
            f"{plural(int(unknown.sum()), 'row')} of the file of distances name what {key} lacks "
            f"({listing(map(repr, pd.unique(absent)), 3)})."
        )
        if unknown.all():
            raise InputError(f"{_KEY}: all {said} Check 'from' and 'to'.")
        lost = (near & unknown & (places >= 0).any(axis=0)).any()
        notices.append(
            Notice("unusable_links", f"{said} Spillover from those is not measured.", not lost)
        )
    half = near & ~unknown & ((places < 0).sum(axis=0) == 1)
    left_out = np.where(places[0] < 0, ends[0][-1], ends[1][-1])[half]
    notices += _about_left_out(len(pd.unique(left_out)))
    if keys.within[-1] > 1.25 * distances.max():
        notices.append(
            Notice(
                "radius_past_file",
                f"The radius is {keys.within[-1]:g}, but the file's longest distance is "
                f"{distances.max():.3g}. Pairs that it does not list are no peers. "
                f"{_units_advice(keys)}",
            )
        )
    usable = (places >= 0).all(axis=0) & (places[0] != places[1])
    pairs = pd.DataFrame({"one": places[0], "other": places[1], "distance": distances})[usable]
    pairs = _both_ways(pairs, len(rows), edges, notices)
    pairs = pairs[pairs["distance"] <= keys.within[-1] * _ROUNDING]
    if pairs.empty:
        _refuse_nobody(keys, f" The file's median distance is {np.median(distances):.3g}.")
    one, other, distances = (pairs[name].to_numpy() for name in pairs)
    if data.unit:
        _require_sensible(len(one), len(sample), keys)
        return sample, one, other, distances
    return sample, *_of_members(sample, one, other, distances, keys)


def _both_ways(
    pairs: pd.DataFrame, count: int, edges: Table, notices: list[Notice]
) -> pd.DataFrame:
    """A pair that is listed once is as far apart in either direction."""
    spread = pairs.groupby(pairs["one"] * count + pairs["other"])["distance"].agg(["min", "max"])
    if (spread["max"] > 1.01 * spread["min"]).any():
        raise InputError(
            f"{edges.source}: some pairs are listed again, in the same direction, at another "
            "distance. Keep one row for each."
        )
    turned = pairs.rename(columns={"one": "other", "other": "one"})
    both = pairs.merge(turned, on=["one", "other"])
    if uneven := int((both["distance_x"] > 1.01 * both["distance_y"]).sum()):
        message = (
            f"{plural(uneven, 'pair')} are farther apart one way than the other. Each unit's peers "
            "go by the rows that have it in 'from'."
        )
        notices.append(note("one_way_distances", message))
    return pd.concat([pairs, turned]).drop_duplicates(["one", "other"])


def _of_members(
    sample: Sample, one: Ints, other: Ints, distances: Floats, keys: Distance
) -> tuple[Ints, Ints, Floats]:
    """From pairs of clusters to pairs of their units. A cluster is at no distance from itself."""
    own, sizes = np.arange(sample.clusters), sample.sizes
    one, other, distances = np.r_[one, own], np.r_[other, own], np.r_[distances, 0.0 * own]
    counts = sizes[one] * sizes[other]
    _require_sensible(counts.sum() - len(sample), len(sample), keys)
    pair = np.repeat(np.arange(len(counts)), counts)
    first, second = np.divmod(
        np.arange(len(pair)) - (np.cumsum(counts) - counts)[pair], sizes[other][pair]
    )
    first, second = sample.starts[one][pair] + first, sample.starts[other][pair] + second
    return first[first != second], second[first != second], distances[pair][first != second]


def with_distances(
    sample: Sample,
    records: Records,
    keys: Distance,
    edges: Table | None,
    selection: Selection,
    notices: list[Notice],
) -> Sample:
    if edges is None:
        sample, one, other, distances = _from_points(sample, records, keys, notices)
    else:
        sample, one, other, distances = _from_file(sample, records, keys, edges, notices)
    # Distances of 0 would vanish from a sparse matrix, so it holds their places instead.
    places = np.arange(1, len(one) + 1, dtype=np.int32)
    links = csr_array((places, (one.astype(np.int32), other.astype(np.int32))), (len(sample),) * 2)
    links.sort_indices()
    distances, links.data = distances[links.data - 1] / _ROUNDING, np.ones(links.nnz)
    radius = keys.within[-1]
    selection.note(
        "links by distance",
        f"{plural(links.nnz, 'link')} within {radius:g}, counting each direction",
    )
    reached = np.count_nonzero(np.bincount(links.indices[distances > 0])) / len(sample)
    said = f"A radius of {radius:g} reaches"
    if reached < _NOBODY:
        said += f" almost nobody: {reached:.1%} of units have a peer at another place."
        notices.append(Notice("odd_radius", f"{said} {_units_advice(keys)}"))
    elif keys.latitude and radius >= _FAR and links.nnz > 0.05 * len(sample) ** 2:
        said += f" {links.nnz / len(sample) ** 2:.0%} of the sample from each unit."
        notices.append(Notice("odd_radius", f"{said} {_units_advice(keys)}"))
    notices += about_units_alone(sample, links)
    return replace(sample, links=links, distances=distances)
