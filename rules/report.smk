rule record_settings:
    """Write a stamp for the current settings, which makes the files below stale by date."""
    output:
        stamp=STUDY / "work/current/{part}/{key}.json",
    log:
        STUDY / "work/logs/{part}_{key}.log",
    benchmark:
        STUDY / "work/logs/{part}_{key}.benchmark.tsv"
    localrule: True
    conda:
        "../envs/base.yaml"
    threads: 1
    resources:
        mem_mb=200,
        runtime=5,
    params:
        job=lambda wildcards: plan(wildcards).final_params(wildcards.part),
    script:
        "../scripts/record_settings.py"


rule publish_results:
    """Write the chosen rule, the tables and the exported code."""
    input:
        judgement=judgement_file,
        minlp=minlp_files,
        stamp=stamp_file("results"),
    output:
        best_rule=STUDY / "best_rule.json",
        history=report(STUDY / "history.csv", caption="captions/history.rst", category="{study}"),
        searches=report(STUDY / "searches.csv", caption="captions/searches.rst", category="{study}"),
        baselines=report(
            STUDY / "baselines.csv", caption="captions/baselines.rst", category="{study}"
        ),
        sizes=STUDY / "sizes.csv",
        evidence=STUDY / "evidence.json",
        minlp=directory(STUDY / "minlp"),
        export=directory(STUDY / "export"),
    log:
        STUDY / "work/logs/publish_results.log",
    benchmark:
        STUDY / "work/logs/publish_results.benchmark.tsv"
    localrule: True
    conda:
        "../envs/base.yaml"
    threads: 1
    resources:
        mem_mb=500,
        runtime=10,
    params:
        job=lambda wildcards: plan(wildcards).final_params("results"),
    script:
        "../scripts/publish_results.py"


rule draw_plots:
    """Draw the plots. The output is a folder, since which there are depends on the study."""
    input:
        judgement=judgement_file,
        minlp=minlp_files,
        weights=vae_file("weights"),
        trees=vae_file("trees"),
        stamp=stamp_file("plots"),
    output:
        plots=report(
            directory(STUDY / "plots"),
            caption="captions/plots.rst",
            category="{study}",
            patterns=["{name}.png"],
        ),
    log:
        STUDY / "work/logs/draw_plots.log",
    benchmark:
        STUDY / "work/logs/draw_plots.benchmark.tsv"
    localrule: True
    conda:
        "../envs/report.yaml"
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        job=lambda wildcards: plan(wildcards).final_params("plots"),
    script:
        "../scripts/draw_plots.py"


rule write_report:
    """Write the report's page, and the summary that the run prints."""
    input:
        judgement=judgement_file,
        minlp=minlp_files,
        vae=vae_file("report"),
        plots=STUDY / "plots",
        export=STUDY / "export",
        stamp=stamp_file("report"),
    output:
        page=report(STUDY / "report.html", caption="captions/page.rst", category="{study}"),
        summary=STUDY / "summary.txt",
        settings=STUDY / "settings.json",
        headline=STUDY / "work/headline.json",
    log:
        STUDY / "work/logs/write_report.log",
    benchmark:
        STUDY / "work/logs/write_report.benchmark.tsv"
    localrule: True
    conda:
        "../envs/report.yaml"
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        job=lambda wildcards: plan(wildcards).final_params("report"),
    script:
        "../scripts/write_report.py"
