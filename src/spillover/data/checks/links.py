"""An edge list that also holds the pairs who are not linked."""

import re
from collections.abc import Iterator

import numpy as np

from spillover.base.errors import Notice, plural
from spillover.base.names import canonical_name
from spillover.data.sample.units import Sample
from spillover.reading.table import Table
from spillover.reading.values.senses import sense
from spillover.study.links import Links

_TIE = re.compile(
    r"w|wt|value|(?:is |has )?(?:weight|link|tie|edge|friend|strength|connect|nominat|know)\w*"
)


def about_empty_links(sample: Sample, keys: Links, edges: Table | None) -> Iterator[Notice]:
    if edges is None or keys.keep or sample.links is None:
        return
    ends = {canonical_name(name) for end in keys.ends for name in end}
    # Each pair may be listed once, or both ways.
    every_pair = sample.links.nnz >= 0.45 * (sample.sizes @ (sample.sizes - 1))
    for column in sorted(
        edges.sketches, key=lambda each: not _TIE.fullmatch(canonical_name(each.name))
    ):
        name, values = canonical_name(column.name), column.values
        in_clusters = len(column.levels) == sample.clusters or name in ends
        if in_clusters or not (_TIE.fullmatch(name) or (every_pair and sample.sizes.mean() > 4)):
            continue
        denials = [value for value, text in column.texts.items() if sense(text) is False]
        none = denials[0] if denials else 0.0 if column.is_numeric else np.nan
        empty = int((values == none).sum())
        if 0 < empty < len(values):
            yield Notice(
                "empty_links",
                f"In the edge list, '{column.name}' is {column.text(none)} in "
                f"{plural(empty, 'row')}, which count as links like the rest. If those pairs are "
                f"not linked, set exposure.links.keep: {column.compared('!=', none)}",
            )
            return
