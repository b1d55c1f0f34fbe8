rule sample_trees:
    """Sample random valid trees for the VAE to learn from."""
    output:
        trees=COMMON / "trees/{key}.npz",
    log:
        COMMON / "trees/{key}.log",
    benchmark:
        COMMON / "trees/{key}.benchmark.tsv"
    localrule: True
    conda:
        "../envs/base.yaml"
    threads: 1
    resources:
        mem_mb=500,
        runtime=10,
    params:
        job=lambda wildcards: vae(wildcards).tree_params,
    script:
        "../scripts/sample_trees.py"
