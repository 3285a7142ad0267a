import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from spillover.base.garbage import collect_seldom

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

collect_seldom()
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# These start Snakemake or a browser, draw many figures, or fit many times.
SLOW = (
    *(
        "workflow/",
        "report/",
        "simulation/",
        "learners/test_loading",
        "reading/formats/test_formats",
    ),
    *(
        "cli/",
        "designs/fitted/",
        "test_docs",
        "test_real_trials",
        "test_references",
        "test_released",
    ),
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    def in_slow_file(item):
        return item.nodeid.removeprefix("tests/").startswith(SLOW)

    # With short files last, the workers end together.
    items.sort(key=in_slow_file, reverse=True)
    for item in items:
        if getattr(item.obj, "is_hypothesis_test", False) or in_slow_file(item):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("SPILLOVER_REFERENCE_DATA")
    if not folder:
        pytest.skip(
            "SPILLOVER_REFERENCE_DATA is unset: these data belong to others (data/README.md)"
        )
    return Path(folder)
