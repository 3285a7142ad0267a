rule fit_outcome:
    input:
        units=rules.assign_types.output.units,
        features=rules.peer_features.output.features,
        folds=rules.assign_folds.output.folds,
    output:
        predictions=plan.fit_outcome / "fold-{fold}/{batch}.parquet",
        learners=plan.fit_outcome / "fold-{fold}/{batch}.learners.parquet",
    log:
        plan.fit_outcome / "fold-{fold}/{batch}.log",
    benchmark:
        plan.fit_outcome / "fold-{fold}/{batch}.benchmark.tsv"
    conda:
        "../envs/spillover.yaml"
    threads: 1
    resources:
        mem_mb=scaled(1500, 40),
        runtime=scaled(20, 3),
    params:
        settings=plan.fit_outcome.params,
    script:
        "../../scripts/fit_outcome.py"


rule fit_design:
    input:
        units=rules.assign_types.output.units,
        features=rules.peer_features.output.features,
        folds=rules.assign_folds.output.folds,
    output:
        predictions=plan.fit_design / "fold-{fold}/{batch}.parquet",
        learners=plan.fit_design / "fold-{fold}/{batch}.learners.parquet",
    log:
        plan.fit_design / "fold-{fold}/{batch}.log",
    benchmark:
        plan.fit_design / "fold-{fold}/{batch}.benchmark.tsv"
    conda:
        "../envs/spillover.yaml"
    threads: 1
    resources:
        mem_mb=scaled(1500, 40),
        runtime=scaled(20, 3),
    params:
        settings=plan.fit_design.params,
    script:
        "../../scripts/fit_design.py"


rule fit_parametric:
    input:
        units=rules.assign_types.output.units,
    output:
        **plan.fit_parametric.files(*MODEL_FILES),
    log:
        plan.fit_parametric / "job.log",
    benchmark:
        plan.fit_parametric / "job.benchmark.tsv"
    conda:
        "../envs/spillover.yaml"
    threads: 1
    resources:
        mem_mb=scaled(1500, 60),
        runtime=scaled(10, 0.2),
    params:
        settings=plan.fit_parametric.params,
    script:
        "../../scripts/fit_parametric.py"
