"""Python's collector of garbage, in the processes that are our own."""

import gc


def collect_seldom() -> None:
    """By default a tenth of a short run goes on searching freshly imported libraries."""
    gc.set_threshold(50_000)
