rule prepare_search:
    """Do the work that a goal's later jobs share, such as a solver's training solves."""
    output:
        prepared=STUDY / "work/prepared/{key}/prepared.json",
    log:
        STUDY / "work/prepared/{key}/prepared.log",
    benchmark:
        STUDY / "work/prepared/{key}/prepared.benchmark.tsv"
    conda:
        scoring_environment
    threads: 1
    resources:
        mem_mb=memory,
        runtime=capped(judging_minutes),
    params:
        job=lambda wildcards: plan(wildcards).params("prepared", wildcards.key),
    script:
        "../scripts/prepare_search.py"


rule draw_design:
    """Choose the first forms: guesses and random trees, or every form for `exhaustive`."""
    input:
        prepared=prepared_file,
    output:
        proposals=SEARCH / "proposed_design.json",
    log:
        SEARCH / "logs/proposed_design.log",
    benchmark:
        SEARCH / "logs/proposed_design.benchmark.tsv"
    localrule: True
    conda:
        scoring_environment
    threads: 1
    resources:
        mem_mb=memory,
        runtime=30,
    params:
        job=search_params,
    script:
        "../scripts/draw_design.py"


rule evaluate_batch:
    """Tune one shard of the initial design, or of a batch under `search.fan_out`."""
    input:
        proposals=SEARCH / "proposed_{batch}.json",
        prepared=prepared_file,
    output:
        evaluations=SEARCH / "evaluated_{batch}_{shard}_of_{shards}.json",
    log:
        SEARCH / "logs/evaluated_{batch}_{shard}_of_{shards}.log",
    benchmark:
        SEARCH / "logs/evaluated_{batch}_{shard}_of_{shards}.benchmark.tsv"
    conda:
        scoring_environment
    threads: 1
    resources:
        mem_mb=memory,
        runtime=capped(search_minutes),
    params:
        job=search_params,
    script:
        "../scripts/evaluate_batch.py"


rule iterate_search:
    """Run one block of iterations. A longer search reuses the blocks of a shorter one."""
    input:
        history=earlier_evaluations,
        weights=search_weights,
        prepared=prepared_file,
    output:
        evaluations=SEARCH / "iterated_{start}-{end}.json",
    log:
        SEARCH / "logs/iterated_{start}-{end}.log",
    benchmark:
        SEARCH / "logs/iterated_{start}-{end}.benchmark.tsv"
    conda:
        scoring_environment
    threads: search_threads
    resources:
        mem_mb=memory,
        runtime=capped(search_minutes),
    params:
        job=search_params,
    script:
        "../scripts/iterate_search.py"


rule propose_batch:
    """Under `search.fan_out`, propose a batch for `evaluate_batch` jobs to share."""
    input:
        history=earlier_evaluations,
        weights=search_weights,
        prepared=prepared_file,
    output:
        proposals=SEARCH / "proposed_{start}-{end}.json",
    log:
        SEARCH / "logs/proposed_{start}-{end}.log",
    benchmark:
        SEARCH / "logs/proposed_{start}-{end}.benchmark.tsv"
    localrule: True
    conda:
        scoring_environment
    threads: 1
    resources:
        mem_mb=memory,
        runtime=10,
    params:
        job=search_params,
    script:
        "../scripts/propose_batch.py"


rule certify_forms:
    """For `exhaustive` with `certified`: prove that a shard of forms cannot beat the best."""
    input:
        history=lambda wildcards: search_plan(wildcards).history(wildcards.seed),
        prepared=prepared_file,
    output:
        evaluations=SEARCH / "certified_{shard}_of_{shards}.json",
    log:
        SEARCH / "logs/certified_{shard}_of_{shards}.log",
    benchmark:
        SEARCH / "logs/certified_{shard}_of_{shards}.benchmark.tsv"
    conda:
        scoring_environment
    threads: 1
    resources:
        mem_mb=memory,
        runtime=capped(search_minutes),
    params:
        job=search_params,
    script:
        "../scripts/certify_forms.py"
