"""Numbers that stand for "unknown", or for a category, and would be averaged as measurements."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from spillover.base import thresholds
from spillover.base.arrays import Bools, Floats, Ints
from spillover.base.errors import listing, plural
from spillover.base.names import canonical
from spillover.base.text import TEXT
from spillover.reading.values import numbers
from spillover.reading.values.column import Column
from spillover.reading.values.matching import Distinct
from spillover.reading.values.numbers import number_text

# 8 and 9; 97, 998 and 9999; 77 and 888; 99.9 and 999.95.
_CODE = re.compile(r"[789]|9+[4-9]|99+[0-3]|([5-8])\1+|88+[79]|99+\.9\d*|9\.99+|88+\.8+")
_UNKNOWN = re.compile(
    r"\b(?:do(?:es)? ?n.?t (?:know|remember|recall|apply)|do(?:es)? not (?:know|remember|apply)"
    r"|can.?t (?:say|remember)|unknown|unsure|refus|declin|missing|skip|inapplicable|inconsistent"
    r"|invalid|prefer not|non.?response|no (?:answer|response|reply|data|information)"
    r"|not (?:applicable|answered|ascertain|asked|available|known|measured|present|recorded"
    r"|reported|stated|sure|in universe)|(?:dk|na|n/a|nr|ns|nc|niu|nsp)\b"
    r"|n[oã]o? (?:sabe|respond|contest|aplica)|sin (?:dato|inform|resp)|ignorado|recus"
    r"|ne sai[st] pas|sans r[ée]ponse|manquant|weiss nicht|keine angabe|verweigert)"
)
_SCALE = re.compile(
    r"\d|\b(?:(?:dis)?agree|(?:dis|un)?satisf|(?:un)?likely|(?:un)?happy|very|somewhat|neither"
    r"|never|rarely|seldom|sometimes|often|usually|always|none|low|medium|middle|high|poor|fair"
    r"|good|excellent|bad|mild|moderate|severe|little|lot|less|more|better|worse|once|twice"
    r"|slight|extreme|neutral|not at all|daily|weekly|monthly)"
)


def _shaped(value: float) -> bool:
    """Single precision keeps seven digits of a code such as 99.95."""
    small_negative = -9 <= value <= -1 and value == int(value)
    return small_negative or any(_CODE.fullmatch(f"{abs(value):.{digits}g}") for digits in (7, 15))


def _like_prices(values: Floats) -> bool:
    return 2 * sum(f"{value:.7g}".endswith("9") for value in values) > len(values)


def _apart(values: Floats, counts: Ints, start: int, sign: int) -> bool:
    """Whether the sorted `values` from `start` on are no tail of those before them.

    For the lower end, `values` are negated and `sign` is -1.
    """
    rest, first = values[:start], sign * values[start]
    gap, spread = values[start] - rest[-1], rest[-1] - rest[0]
    # A long tail has wide steps of its own, and a gap is measured in those.
    steps = gap / np.diff(rest[-6:]).max()
    rows = counts[start:][values[start:] <= values[start] + 3].max()
    if not _shaped(first):
        return rows >= 3 and gap >= 20 * spread and len(rest) >= 10
    if first < 0 <= -rest[-1]:
        # The only negative values. A scale that passes through zero thins out on its way there.
        edge = counts[:start][-3:].max()
        abrupt = edge >= max(counts[:start].mean() / 2, 5) or rows > 3 * edge + 2 or spread > 1000
        floor = abrupt and rows >= 3 and len(rest) >= 10 and spread >= 15
        if (
            (floor and start >= len(values) - 2)
            or first <= -97
            or (steps * rows >= 10 and steps >= 5 and first < -1)
        ):
            return True
        if first == -1 and start == len(values) - 1 and _ends_at_zero(-rest[::-1], counts[::-1]):
            return True
    if first == 7 and steps < 3 and not np.isin(values[start:], (8, 9)).any():
        return False  # Days in a week.
    if len(rest) > 2 and _like_prices(rest[-20:]):
        return False
    likely = rows > 1 or re.fullmatch(r"9*[789]|9+\.9\d*", f"{abs(first):.7g}") is not None
    far = gap >= spread and steps >= (5 if likely else 20)
    # In a real tail the empty steps would each hold as many rows as the value beyond them.
    piled = rows >= 3 and steps >= 2 and (steps - 1) * rows >= thresholds.ROWS_IN_GAP
    return bool(far or piled)


def _ends_at_zero(rest: Floats, counts: Ints) -> bool:
    """Whether -1 is no tail of the whole numbers from 0 up. `counts` starts with that of -1."""
    if rest[0] != 0 or len(rest) < 5 or (rest % 1).any():
        return False
    below, zeros = counts[:2]
    # A tail that fell at this rate would have reached -2; and none stops just beside its peak.
    return bool(below >= 5 and (below**2 >= 4 * zeros or zeros >= 0.5 * counts[1:].max()))


def _top_coded(values: Floats, counts: Ints) -> bool:
    """Whether the highest value is a 99 that stands for a tail which runs up to it, as with
    ages."""
    if len(values) < 10 or values[-1] != 99 or values[-2] < 89:
        return False
    density = counts[:-1][values[:-1] > values[-2] - 10].sum() / 10
    skipped = density * (98 - values[-2])
    return bool(skipped < thresholds.ROWS_IN_GAP and counts[-1] <= 10 + 60 * density)


def _outlying(values: Floats, counts: Ints) -> Bools:
    """Codes beyond either end of the other `values`, which are sorted and distinct."""
    low, high = 0, len(values)
    for sign in (-1, 1, -1):
        side, rows = sign * values[low:high][::sign], counts[low:high][::sign]
        reach = 0
        while reach < min(len(side) - 2, 9) and side[-reach - 1] > 0:
            if reach and not _shaped(sign * side[-reach]):
                break
            reach += 1
        for start in range(len(side) - reach, len(side)):
            lone = start == len(side) - 1 or _shaped(sign * side[start])
            if lone and _apart(side, rows, start, sign):
                low, high = (low, low + start) if sign > 0 else (high - start, high)
                break
    found = np.ones(len(values), dtype=bool)
    found[low:high] = False
    return found


def _heaped(values: Floats, counts: Ints) -> Bools:
    """A 99 among the other values, and far commoner than its neighbours."""
    found = np.zeros(len(values), dtype=bool)
    if len(values) < 30 or _like_prices(values[np.argsort(counts)[-5:]]):
        return found
    common = np.flatnonzero(counts >= 10)
    nines = [at for at in common if re.fullmatch(r"9+[89]|99+\.9\d*", f"{abs(values[at]):.7g}")]
    others = counts.copy()
    others[nines] = 0
    for at in nines:
        found[at] = counts[at] >= 8 * others[max(at - 5, 0) : at + 6].max()
    return found


class Codes:
    """The likely codes in a `column` that is read as numbers, but for those known to be `real`."""

    def __init__(self, column: Column, real: Sequence[str]) -> None:
        parsed = pd.Series(column.parsed, index=column.values.index)
        finite = column.parsed[np.isfinite(column.parsed)]
        self.values, self._counts = np.unique(finite, return_counts=True)
        self._single = column.values.dtype == np.float32
        self.labels: dict[float, str] = {}
        distinct = Distinct(column.values) if column.labels or real else None
        vouched: set[float] = set()
        if distinct is not None:
            _, written, shown = column.by_value()
            known = distinct.codes >= 0
            each = parsed[known].groupby(distinct.codes[known]).first().to_numpy()
            self.labels = {v: b for v, a, b in zip(each, written, shown, strict=True) if a != b}
            for key in real:
                vouched |= set(each[distinct.find(key, column.decimal)])
                vouched |= {
                    v for v, label in self.labels.items() if canonical(label) == canonical(key)
                }
        self.vouched = np.isin(self.values, list(vouched))
        self.suspect = self._find() & ~self.vouched

    def _find(self) -> Bools:
        values, counts = self.values, self._counts
        found = np.isin(
            values, [v for v, text in self.labels.items() if _UNKNOWN.search(canonical(text))]
        )
        judged, top = ~found, ~found & (values == 99)
        if top.any() and _top_coded(
            values[judged & (values <= 99)], counts[judged & (values <= 99)]
        ):
            judged &= ~top
        found[judged] = _outlying(values[judged], counts[judged])
        judged &= ~found
        found[judged] = _heaped(values[judged], counts[judged])
        # Beside a 98 that is a code, or among higher values, a heap at 99 ends no tail.
        beside = (found & (values > 89) & (values < 99)).any()
        if beside or (~found & (values > 99)).any():
            heap = _heaped(values[~found], counts[~found])[top[~found]]
            found[top] |= beside or heap.any()
        plain = values[~np.isin(values, list(self.labels)) & ~found]
        if len(plain) > max(len(self.labels), 2):
            # A label in any language marks a code that stands apart, unlike a scale's ends.
            step = 1.5 * np.median(np.diff(plain))
            beyond = (
                (values > plain[-1] + step)
                | (values < plain[0] - step)
                | (values < 0) & (plain[0] >= 0)
            )
            worded = [v for v, text in self.labels.items() if not _SCALE.search(canonical(text))]
            found |= beyond & np.isin(values, worded) & (values != 0)
        return found

    @property
    def could_end_a_scale(self) -> bool:
        """Whether the only suspects are an 8 or a 9, unlabelled and just past the other values."""
        codes, rest = self.values[self.suspect], self.values[~self.suspect]
        plain = np.isin(codes, (8, 9)).all() and not set(codes) & set(self.labels)
        return bool(len(codes) == 1 and plain and rest.max(initial=0) >= 6)

    def text(self, value: float) -> str:
        return number_text(np.float32(value) if self._single else value)

    def describe(self, name: str, harm: str = "be averaged with the rest") -> str:
        """The suspects, and the keys that settle them."""
        codes = [self.text(value) for value in self.values[self.suspect]]
        labels = (self.labels.get(value) for value in self.values[self.suspect])
        found = (
            f"{code} ({f'labelled {label!r}, ' * bool(label)}{plural(count, 'row')})"
            for code, label, count in zip(codes, labels, self._counts[self.suspect], strict=True)
        )
        listed = f"{{{name}: [{', '.join(codes)}]}}"
        return (
            f"holds {listing(found)}, which may stand for 'unknown' but would {harm}"
            f". If so, set data.missing_values: {listed}; if real, data.not_missing: {listed}"
        )

    def as_categories(self, name: str) -> Iterator[str]:
        """Why the other values look like an outcome's categories, if they do."""
        values = self.values[~self.suspect]
        whole = bool(np.all(values == np.round(values)))
        if len(values) == 2 and whole and values[0] == 1 and values[1] <= 5:
            low, high = map(self.text, values)
            yield (
                f"is coded {low} and {high}, so a positive effect means more {high}s. To count "
                f"{low} as the event, set data.labels: {{{name}: {{{low}: 1, {high}: 0}}}}; to "
                "keep the numbers, list it in data.numeric"
            )
        elif len(values) > 2 and all(self.labels.get(value) for value in values):
            labels = [self.labels[value] for value in values]
            if 2 * sum(bool(_SCALE.search(canonical(label))) for label in labels) < len(labels):
                named = listing(f"{self.text(v)} = {self.labels[v]}" for v in values)
                yield (
                    f"looks like categories ({named}), and their codes would be averaged. Recode "
                    "it as 1 and 0 in data.labels, or list it in data.numeric if it is a scale"
                )
        elif 4 <= len(values) <= 30 and whole and _in_blocks(values):
            yield (
                f"looks like categories ({listing(map(self.text, values), 8)}), and their codes "
                "would be averaged. Recode it as 1 and 0 in data.labels, or list it in "
                "data.numeric if it is a measurement"
            )


def unknown_levels(levels: Sequence[str] | pd.Index, clusters: Ints) -> list[str]:
    """The categories that seem to stand for "unknown". `clusters` counts those in each."""
    texts = pd.Series(levels, dtype=TEXT)
    values = numbers.parse(texts, ".")
    numbered = np.isfinite(values)
    # An abbreviation such as NC may be a state.
    worded = texts[~numbered & (texts.str.len() > 3).to_numpy()] if len(texts) <= 500 else []
    found = [level for level in worded if _UNKNOWN.match(canonical(level)) and len(level) < 25]
    ends = np.argsort(np.where(numbered, values, np.inf))[: numbered.sum()]
    odd = np.zeros(len(values), dtype=bool)
    for at in {*ends[:5], *ends[-5:]}:
        odd[at] = _shaped(values[at])
    for at in np.flatnonzero(odd):
        value = values[at]
        rest = numbered & (values >= 0) & ~(odd & (values >= value) & (value > 0))
        if rest.sum() < 2:
            continue
        low, high = values[rest].min(), values[rest].max()
        rare = 2 * clusters[at] <= np.median(clusters[rest])
        if value < 0:
            # Arms may be coded -1, 0 and 1.
            apart = value <= -7 or (rare and (values < 0).sum() == 1)
        else:
            apart = value >= 9 and value - high > max(high - low, 2)
        if apart:
            found.append(levels[int(at)])
    return found


def _in_blocks(values: Floats) -> bool:
    """Codes such as 11, 12, 21, 22, 31, where the tens are a group and the ones a kind in it."""
    tens, ones = np.divmod(values, 10)
    groups = [ones[tens == ten] for ten in np.unique(tens)]
    counted_up = all(np.array_equal(group, np.arange(1, len(group) + 1)) for group in groups)
    return bool(counted_up and tens[0] >= 1 and 1 < len(groups) < len(values) and ones.max() < 8)
