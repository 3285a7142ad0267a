rule fit_outcome:
    input:
        units=made_by("assign_types", "units.parquet"),
        features=made_by("peer_features", "features.parquet"),
        folds=made_by("assign_folds", "{batch}.parquet"),
    output:
        predictions=plan.each("fit_outcome") / "fold-{fold}/{batch}.parquet",
        learners=plan.each("fit_outcome") / "fold-{fold}/{batch}.learners.parquet",
    log:
        plan.each("fit_outcome") / "fold-{fold}/{batch}.log",
    benchmark:
        plan.each("fit_outcome") / "fold-{fold}/{batch}.benchmark.tsv"
    conda:
        "../envs/spillover.yaml"
    resources:
        **needs(mem_mb=(1500, 40), runtime=(20, 3)),
    params:
        settings=plan.params,
    script:
        "../../scripts/fit_outcome.py"


rule fit_design:
    input:
        units=made_by("assign_types", "units.parquet"),
        features=made_by("peer_features", "features.parquet"),
        folds=made_by("assign_folds", "{batch}.parquet"),
    output:
        predictions=plan.each("fit_design") / "fold-{fold}/{batch}.parquet",
        learners=plan.each("fit_design") / "fold-{fold}/{batch}.learners.parquet",
    log:
        plan.each("fit_design") / "fold-{fold}/{batch}.log",
    benchmark:
        plan.each("fit_design") / "fold-{fold}/{batch}.benchmark.tsv"
    conda:
        "../envs/spillover.yaml"
    resources:
        **needs(mem_mb=(1500, 40), runtime=(20, 3)),
    params:
        settings=plan.params,
    script:
        "../../scripts/fit_design.py"


rule fit_parametric:
    input:
        units=made_by("assign_types", "units.parquet"),
    output:
        **plan.each("fit_parametric").files(*MODEL_FILES),
    log:
        plan.each("fit_parametric") / "job.log",
    benchmark:
        plan.each("fit_parametric") / "job.benchmark.tsv"
    conda:
        "../envs/spillover.yaml"
    resources:
        **needs(mem_mb=(1500, 60), runtime=(10, 0.2)),
    params:
        settings=plan.params,
    script:
        "../../scripts/fit_parametric.py"


rule fit_attrition:
    input:
        units=made_by("assign_types", "units.parquet"),
        features=made_by("peer_features", "features.parquet"),
    output:
        **plan.each("fit_attrition").files(*MODEL_FILES),
    log:
        plan.each("fit_attrition") / "job.log",
    benchmark:
        plan.each("fit_attrition") / "job.benchmark.tsv"
    conda:
        "../envs/spillover.yaml"
    resources:
        **needs(mem_mb=(1500, 60), runtime=(10, 0.2)),
    params:
        settings=plan.params,
    script:
        "../../scripts/fit_attrition.py"


rule learn_attrition:
    input:
        units=made_by("assign_types", "units.parquet"),
        features=made_by("peer_features", "features.parquet"),
        folds=made_by("assign_folds", "{batch}.parquet"),
    output:
        predictions=plan.each("learn_attrition") / "fold-{fold}/{batch}.parquet",
        learners=plan.each("learn_attrition") / "fold-{fold}/{batch}.learners.parquet",
    log:
        plan.each("learn_attrition") / "fold-{fold}/{batch}.log",
    benchmark:
        plan.each("learn_attrition") / "fold-{fold}/{batch}.benchmark.tsv"
    conda:
        "../envs/spillover.yaml"
    resources:
        **needs(mem_mb=(1500, 40), runtime=(20, 3)),
    params:
        settings=plan.params,
    script:
        "../../scripts/learn_attrition.py"
