"""The one import of the process that warm jobs are forked from, which loads their libraries."""

import gc
import json
import os
from contextlib import suppress
from importlib import import_module

from spillover.base.garbage import collect_seldom
from spillover.base.search_path import ignore_snakemake_packages
from spillover.workflow.process.processes import end_with_parent
from spillover.workflow.process.warm import MODULES

end_with_parent()
ignore_snakemake_packages()
gc.disable()
for name in json.loads(os.environ.pop(MODULES)):
    # A job that needs a broken library will say so itself.
    with suppress(Exception):
        import_module(name)
# Each job limits its threads, and need not find these libraries' files again.
import_module("threadpoolctl").threadpool_info()
# No job need search these libraries' objects for garbage.
gc.freeze()
collect_seldom()
gc.enable()
