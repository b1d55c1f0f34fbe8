rule tune_baselines:
    """Tune the opponents, on the instances that the search tunes on."""
    input:
        prepared=prepared_file,
    output:
        baselines=STUDY / "work/baselines/{key}/baselines.json",
    log:
        STUDY / "work/baselines/{key}/baselines.log",
    benchmark:
        STUDY / "work/baselines/{key}/baselines.benchmark.tsv"
    conda:
        scoring_environment
    threads: 1
    resources:
        mem_mb=memory,
        runtime=capped(judging_minutes),
    params:
        job=lambda wildcards: plan(wildcards).params("baselines", wildcards.key),
    script:
        "../scripts/tune_baselines.py"


rule judge_rule:
    """Choose among the finalists, then test the winner on held-out instances."""
    input:
        unpack(lambda wildcards: plan(wildcards).final_histories()),
        baselines=lambda wildcards: plan(wildcards).working("baselines", "baselines"),
        prepared=prepared_file,
    output:
        judgement=STUDY / "work/judgement/{key}/judgement.json",
    log:
        STUDY / "work/judgement/{key}/judgement.log",
    benchmark:
        STUDY / "work/judgement/{key}/judgement.benchmark.tsv"
    conda:
        scoring_environment
    threads: 1
    resources:
        mem_mb=memory,
        runtime=capped(judging_minutes),
    params:
        job=judgement_params,
    script:
        "../scripts/judge_rule.py"
