rule solve_minlp:
    """Solve the paper's mixed-integer baseline. The solver's own output is in the log."""
    output:
        result=STUDY / "work/minlp/{key}/{solver}.json",
    log:
        STUDY / "work/minlp/{key}/{solver}.log",
    benchmark:
        STUDY / "work/minlp/{key}/{solver}.benchmark.tsv"
    conda:
        "../envs/minlp.yaml"
    threads: 1
    resources:
        mem_mb=minlp_memory,
        runtime=capped(minlp_minutes),
    params:
        job=lambda wildcards: plan(wildcards).params(
            "minlp", wildcards.key, solver=wildcards.solver
        ),
    script:
        "../scripts/solve_minlp.py"
