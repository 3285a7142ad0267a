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
    """Draw the analysed sample from the data file, with its ledger."""
    input:
        unpack(earlier_files("clean")),
        table=data_table,
        edges=rules.read_links.output.edges if plan.links_checksum else [],
    output:
        **own_files("clean"),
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
    """Give each cluster its type."""
    input:
        unpack(earlier_files("assign_types")),
    output:
        **own_files("assign_types"),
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
    """Summarise each unit's peers."""
    input:
        unpack(earlier_files("peer_features")),
    output:
        **own_files("peer_features"),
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
    """Split the clusters into folds, for one batch of repeats."""
    input:
        unpack(earlier_files("assign_folds")),
    output:
        own_files("assign_folds").values(),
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
    """Compute or fit the chance of each cluster's treatments."""
    input:
        unpack(earlier_files("apply_design")),
        table=data_table,
    output:
        **own_files("apply_design"),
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
    """Resolve the policies and populations, and refuse any that the design cannot identify."""
    input:
        unpack(earlier_files("pose_question")),
        table=data_table,
    output:
        **own_files("pose_question"),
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
