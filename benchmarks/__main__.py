"""Run every benchmark, or those named: python -m benchmarks [NAME ...]"""

import os
import sys
import warnings

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"


def main(names: list[str]) -> int:
    from benchmarks import growth, in_memory, regression, stacking, whole_runs
    from benchmarks.common import Skip

    benchmarks = {
        "stacking": stacking.against_stacking,
        "doubleml": in_memory.against_doubleml,
        "accuracy": in_memory.time_to_accuracy,
        "cr2": in_memory.against_clubsandwich,
        "pyfixest": regression.against_pyfixest,
        "ritest": regression.against_ritest,
        "glmer": in_memory.against_glmer,
        "grid": in_memory.policy_grid,
        "outcomes": growth.outcomes,
        "arms": growth.arms,
        "rounds": growth.rounds,
        "counts": growth.count_weights,
        "scales": growth.scales,
        "odds": growth.odds,
        "small": whole_runs.small_study,
        "rerun": whole_runs.rerun,
        "ten": whole_runs.ten_outcomes,
        "workflow": whole_runs.workflow_against_python,
        "scale": whole_runs.scale,
        "links": whole_runs.links,
        "distance": whole_runs.distance,
    }
    if unknown := set(names) - set(benchmarks):
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(benchmarks)}.")
    warnings.simplefilter("ignore")
    missed = False
    for name in names or benchmarks:
        try:
            for measure in benchmarks[name]():
                print(f"{name:9} {measure}", flush=True)
                missed |= not measure.met
        except Skip as reason:
            print(f"{name:9} skipped: {reason}", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
