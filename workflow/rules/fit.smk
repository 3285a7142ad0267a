rule fit_outcome:
    """Fit the outcome's super learner on one fold of a batch of repeats."""
    input:
        unpack(earlier_files("fit_outcome")),
    output:
        own_files("fit_outcome").values(),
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
    """Fit the treatment's super learner on one fold of a batch of repeats."""
    input:
        unpack(earlier_files("fit_design")),
    output:
        own_files("fit_design").values(),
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
    """Fit the random-intercept outcome model."""
    input:
        unpack(earlier_files("fit_parametric")),
    output:
        **own_files("fit_parametric"),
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
    """Fit the logistic model of who has an outcome."""
    input:
        unpack(earlier_files("fit_attrition")),
    output:
        **own_files("fit_attrition"),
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
    """Learn who has an outcome, on one fold of a batch of repeats."""
    input:
        unpack(earlier_files("learn_attrition")),
    output:
        own_files("learn_attrition").values(),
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
