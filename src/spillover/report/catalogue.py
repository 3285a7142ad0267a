"""The files that a study produces. Planning a run needs no more than this."""

from pathlib import Path

from spillover.study.settings import Study

FORMAT_VERSION = 1
CAPTIONS = Path(__file__).parent / "captions"
MAIN_TABLES = ("effects", "sample", "headline", "spillover_test", "truth")
DIAGNOSTIC_TABLES = (
    *("cluster_sizes", "patterns", "overlap", "balance", "assignment", "parameters"),
    *("influence", "withheld", "ensemble", "learners", "splits"),
)
DIAGNOSTIC_FIGURES = (
    *("flow", "patterns", "overlap", "balance", "assignment", "ensemble", "splits", "influence"),
)
FIGURES = (
    *("effects", "other_effects", "means", "targets", "populations", "efficiency"),
    *DIAGNOSTIC_FIGURES,
)
FIGURE_FORMATS = ("png", "pdf")


def table_path(name: str) -> str:
    return f"{name}.csv" if name in MAIN_TABLES else f"diagnostics/{name}.csv"


def _only_targets(study: Study) -> bool:
    return bool(study.policy.target) and not study.policy.grid


def _applies(study: Study, name: str) -> bool:
    if name in ("ensemble", "learners", "splits"):
        return "crossfit" in study.estimators
    if name == "efficiency":
        compared = len(study.estimators) > 1 and study.estimators[0] in ("ipw", "hajek")
        return compared and not _only_targets(study)
    return {"truth": study.data.is_synthetic, "targets": bool(study.policy.target)}.get(name, True)


def table_names(study: Study) -> list[str]:
    return [name for name in (*MAIN_TABLES, *DIAGNOSTIC_TABLES) if _applies(study, name)]


def figure_names(study: Study) -> list[str]:
    on_grid = FIGURES[:3] if _only_targets(study) else ()
    return [name for name in FIGURES if _applies(study, name) and name not in on_grid]


def caption(name: str) -> str:
    return " ".join((CAPTIONS / f"{name}.rst").read_text(encoding="utf-8").split())
