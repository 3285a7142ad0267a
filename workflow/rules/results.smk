rule compute_effects:
    input:
        tasks=plan.fitted_files,
        reading=rules.read_data.output.warnings,
    output:
        **plan.compute_effects.files(*plan.table_files(), "warnings.json"),
    log:
        plan.compute_effects / "job.log",
    benchmark:
        plan.compute_effects / "job.benchmark.tsv"
    conda:
        "../envs/spillover.yaml"
    resources:
        **needs(mem_mb=(1500, 6), runtime=(10, 0.05)),
    params:
        settings=plan.compute_effects.params,
    script:
        "../../scripts/compute_effects.py"


rule export_tables:
    input:
        outdated=if_outdated(plan.export_tables),
        tables=result_tables(),
        warnings=rules.compute_effects.output.warnings,
        data=data_file,
    output:
        effects=report(
            plan.result("effects.csv"),
            caption="../report/effects.rst",
            category="Tables",
        ),
        others=[plan.result(name) for name in plan.exported() if name != "effects.csv"],
        stamp=plan.export_tables.stamp,
    log:
        plan.export_tables / "job.log",
    benchmark:
        plan.export_tables / "job.benchmark.tsv"
    conda:
        "../envs/spillover.yaml"
    resources:
        **needs(mem_mb=(800, 30), runtime=(5, 0.1)),
    params:
        settings=plan.export_tables.params,
    script:
        "../../scripts/export_tables.py"


rule draw_figures:
    input:
        outdated=if_outdated(plan.draw_figures),
        tables=result_tables(),
        warnings=rules.compute_effects.output.warnings,
        exported=rules.export_tables.output.stamp,
    output:
        figures=[reported_figure(name) for name in layout.figure_paths(plan.figures)],
        stamp=plan.draw_figures.stamp,
    log:
        plan.draw_figures / "job.log",
    benchmark:
        plan.draw_figures / "job.benchmark.tsv"
    conda:
        "../envs/spillover.yaml"
    threads: 2
    resources:
        **needs(mem_mb=(1000, 30), runtime=(10, 0.1)),
    params:
        settings=plan.draw_figures.params,
    script:
        "../../scripts/draw_figures.py"


rule write_report:
    input:
        outdated=if_outdated(plan.write_report),
        tables=result_tables(),
        warnings=rules.compute_effects.output.warnings,
        figures=rules.draw_figures.output.figures,
        drawn=rules.draw_figures.output.stamp,
        data=data_file,
    output:
        report=report(
            plan.result(layout.REPORT),
            caption="../report/report.rst",
            category="Report",
        ),
        manifest=plan.result(layout.MANIFEST),
        stamp=plan.write_report.stamp,
    log:
        plan.write_report / "job.log",
    benchmark:
        plan.write_report / "job.benchmark.tsv"
    conda:
        "../envs/spillover.yaml"
    resources:
        **needs(mem_mb=(1000, 10), runtime=(5, 0.05)),
    params:
        settings=plan.write_report.params,
    script:
        "../../scripts/write_report.py"
