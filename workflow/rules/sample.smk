rule generate_data:
    output:
        data=plan.generate_data / layout.SYNTHETIC_DATA,
    log:
        plan.generate_data / "job.log",
    benchmark:
        plan.generate_data / "job.benchmark.tsv"
    conda:
        "../envs/spillover.yaml"
    threads: 1
    resources:
        mem_mb=scaled(600, 0),
        runtime=scaled(5, 0),
    params:
        settings=plan.generate_data.params,
    script:
        "../../scripts/generate_data.py"


rule read_data:
    input:
        data=data_file,
    output:
        **plan.data_files,
    log:
        plan.read_data / "job.log",
    benchmark:
        plan.read_data / "job.benchmark.tsv"
    conda:
        "../envs/spillover.yaml"
    threads: 1
    resources:
        mem_mb=scaled(800, 30),
        runtime=scaled(5, 0.05),
    params:
        settings=plan.read_data.params,
    script:
        "../../scripts/read_data.py"


rule clean:
    input:
        table=data_table,
    output:
        **plan.clean.files(
            "units.parquet", "sample.parquet", "cluster_sizes.parquet", "warnings.json"
        ),
    log:
        plan.clean / "job.log",
    benchmark:
        plan.clean / "job.benchmark.tsv"
    conda:
        "../envs/spillover.yaml"
    threads: 1
    resources:
        mem_mb=scaled(800, 30),
        runtime=scaled(5, 0.05),
    params:
        settings=plan.clean.params,
    script:
        "../../scripts/clean.py"


rule assign_types:
    input:
        units=rules.clean.output.units,
    output:
        units=plan.assign_types / "units.parquet",
    log:
        plan.assign_types / "job.log",
    benchmark:
        plan.assign_types / "job.benchmark.tsv"
    conda:
        "../envs/spillover.yaml"
    threads: 1
    resources:
        mem_mb=scaled(600, 30),
        runtime=scaled(5, 0.05),
    params:
        settings=plan.assign_types.params,
    script:
        "../../scripts/assign_types.py"


rule peer_features:
    input:
        units=rules.assign_types.output.units,
    output:
        features=plan.peer_features / "features.parquet",
    log:
        plan.peer_features / "job.log",
    benchmark:
        plan.peer_features / "job.benchmark.tsv"
    conda:
        "../envs/spillover.yaml"
    threads: 1
    resources:
        mem_mb=scaled(600, 30),
        runtime=scaled(5, 0.05),
    params:
        settings=plan.peer_features.params,
    script:
        "../../scripts/peer_features.py"


rule assign_folds:
    input:
        units=rules.assign_types.output.units,
    output:
        folds=plan.assign_folds / "{batch}.parquet",
    log:
        plan.assign_folds / "{batch}.log",
    benchmark:
        plan.assign_folds / "{batch}.benchmark.tsv"
    conda:
        "../envs/spillover.yaml"
    threads: 1
    resources:
        mem_mb=scaled(600, 30),
        runtime=scaled(5, 0.05),
    params:
        settings=plan.assign_folds.params,
    script:
        "../../scripts/assign_folds.py"


rule apply_design:
    input:
        units=rules.assign_types.output.units,
        table=data_table,
    output:
        **plan.apply_design.files(*MODEL_FILES),
    log:
        plan.apply_design / "job.log",
    benchmark:
        plan.apply_design / "job.benchmark.tsv"
    priority: 1
    conda:
        "../envs/spillover.yaml"
    threads: 1
    resources:
        mem_mb=scaled(800, 30),
        runtime=scaled(5, 0.1),
    params:
        settings=plan.apply_design.params,
    script:
        "../../scripts/apply_design.py"


rule pose_question:
    input:
        units=rules.assign_types.output.units,
        design=rules.apply_design.output,
        table=data_table,
    output:
        **plan.pose_question.files(
            "targets.parquet", "policies.parquet", "warnings.json"
        ),
    log:
        plan.pose_question / "job.log",
    benchmark:
        plan.pose_question / "job.benchmark.tsv"
    priority: 1
    conda:
        "../envs/spillover.yaml"
    threads: 1
    resources:
        mem_mb=scaled(800, 20),
        runtime=scaled(5, 0.05),
    params:
        settings=plan.pose_question.params,
    script:
        "../../scripts/pose_question.py"
