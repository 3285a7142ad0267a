rule generate_data:
    output:
        data=plan.generate_data / layout.SYNTHETIC_DATA,
    log:
        plan.generate_data / "job.log",
    benchmark:
        plan.generate_data / "job.benchmark.tsv"
    conda:
        "../envs/spillover.yaml"
    resources:
        **needs(mem_mb=(600, 0), runtime=(5, 0)),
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
    resources:
        **needs(mem_mb=(800, 30), runtime=(5, 0.05)),
    params:
        settings=plan.read_data.params,
    script:
        "../../scripts/read_data.py"


rule read_links:
    output:
        edges=plan.read_links / "edges.parquet",
    log:
        plan.read_links / "job.log",
    benchmark:
        plan.read_links / "job.benchmark.tsv"
    conda:
        "../envs/spillover.yaml"
    resources:
        **needs(mem_mb=(2000, 0), runtime=(10, 0)),
    params:
        settings=plan.read_links.params,
    script:
        "../../scripts/read_links.py"


rule clean:
    input:
        table=data_table,
        edges=rules.read_links.output.edges if plan.links_checksum else [],
    output:
        **plan.each("clean").files("units.parquet", *SAMPLE_TABLES, "warnings.json"),
    log:
        plan.each("clean") / "job.log",
    benchmark:
        plan.each("clean") / "job.benchmark.tsv"
    conda:
        "../envs/spillover.yaml"
    resources:
        **needs(mem_mb=(800, 30), runtime=(5, 0.05)),
    params:
        settings=plan.params,
    script:
        "../../scripts/clean.py"


rule assign_types:
    input:
        units=made_by("clean", "units.parquet"),
    output:
        units=plan.each("assign_types") / "units.parquet",
    log:
        plan.each("assign_types") / "job.log",
    benchmark:
        plan.each("assign_types") / "job.benchmark.tsv"
    conda:
        "../envs/spillover.yaml"
    resources:
        **needs(mem_mb=(600, 30), runtime=(5, 0.05)),
    params:
        settings=plan.params,
    script:
        "../../scripts/assign_types.py"


rule peer_features:
    input:
        units=made_by("assign_types", "units.parquet"),
    output:
        features=plan.each("peer_features") / "features.parquet",
    log:
        plan.each("peer_features") / "job.log",
    benchmark:
        plan.each("peer_features") / "job.benchmark.tsv"
    conda:
        "../envs/spillover.yaml"
    resources:
        **needs(mem_mb=(600, 30), runtime=(5, 0.05)),
    params:
        settings=plan.params,
    script:
        "../../scripts/peer_features.py"


rule assign_folds:
    input:
        units=made_by("assign_types", "units.parquet"),
    output:
        folds=plan.each("assign_folds") / "{batch}.parquet",
    log:
        plan.each("assign_folds") / "{batch}.log",
    benchmark:
        plan.each("assign_folds") / "{batch}.benchmark.tsv"
    conda:
        "../envs/spillover.yaml"
    resources:
        **needs(mem_mb=(600, 30), runtime=(5, 0.05)),
    params:
        settings=plan.params,
    script:
        "../../scripts/assign_folds.py"


rule apply_design:
    input:
        units=made_by("assign_types", "units.parquet"),
        table=data_table,
    output:
        **plan.each("apply_design").files(*MODEL_FILES),
    log:
        plan.each("apply_design") / "job.log",
    benchmark:
        plan.each("apply_design") / "job.benchmark.tsv"
    priority: 1
    conda:
        "../envs/spillover.yaml"
    resources:
        **needs(mem_mb=(800, 30), runtime=(5, 0.1)),
    params:
        settings=plan.params,
    script:
        "../../scripts/apply_design.py"


rule pose_question:
    input:
        units=made_by("assign_types", "units.parquet"),
        design=made_by("apply_design", *MODEL_FILES),
        table=data_table,
    output:
        **plan.each("pose_question").files(
            "targets.parquet", "policies.parquet", "warnings.json"
        ),
    log:
        plan.each("pose_question") / "job.log",
    benchmark:
        plan.each("pose_question") / "job.benchmark.tsv"
    priority: 1
    conda:
        "../envs/spillover.yaml"
    resources:
        **needs(mem_mb=(800, 20), runtime=(5, 0.05)),
    params:
        settings=plan.params,
    script:
        "../../scripts/pose_question.py"
