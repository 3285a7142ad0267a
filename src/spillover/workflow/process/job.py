"""What every script does around its work: parse its settings, keep its log, and report refusals."""

import resource
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from pydantic import TypeAdapter
from threadpoolctl import threadpool_limits

from spillover.base.errors import InputError
from spillover.study.designs import Rollout
from spillover.study.links import Distance, Links
from spillover.study.sample_settings import SampleSettings
from spillover.study.settings import Fitting, InferenceSettings, Sampling, Study
from spillover.workflow.plan.libraries import require_loading
from spillover.workflow.process.processes import end_with_parent
from spillover.workflow.store.folder import REFUSAL

_TYPES: dict[str, Any] = {name: field.annotation for name, field in Study.model_fields.items()}
_TYPES |= {
    "study": Study,
    "fitting": Fitting,
    "links": Links | Distance | None,
    "sampling": Sampling,
}
_TYPES |= {"rollout": Rollout | None, "settings": SampleSettings, "asked": InferenceSettings}


@contextmanager
def job(snakemake: Any) -> Iterator[SimpleNamespace]:
    """Yield the rule's own settings, typed. Asking for any other is an AttributeError."""
    end_with_parent()
    log = Path(snakemake.log[0])
    started = time.perf_counter()
    with log.open("w", encoding="utf-8", buffering=1) as stream:
        try:
            with (
                redirect_stdout(stream),
                redirect_stderr(stream),
                threadpool_limits(snakemake.threads),
            ):
                print(f"{snakemake.rule} {dict(snakemake.wildcards.items()) or ''}")
                settings = {
                    name: TypeAdapter(_TYPES[name]).validate_python(value)
                    if name in _TYPES
                    else value
                    for name, value in snakemake.params.settings.items()
                }
                require_loading(settings.get("libraries", ()))
                yield SimpleNamespace(**settings)
                seconds = time.perf_counter() - started
                print(f"finished in {seconds:.1f} s, with at most {_peak_megabytes():.0f} MB")
        except InputError as error:
            log.with_suffix(REFUSAL).write_text(str(error), encoding="utf-8")
            for place in (stream, sys.stderr):
                print(f"Error: {error}", file=place)
            raise SystemExit(2) from None
        except Exception:
            traceback.print_exc(file=stream)
            raise


def _peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 * (1 if sys.platform == "darwin" else 1024)
