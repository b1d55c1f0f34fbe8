rule train_vae:
    """Train the VAE, on one thread so that its weights do not depend on the cores."""
    input:
        trees=lambda wildcards: vae(wildcards).trees,
    output:
        weights=COMMON / "vae/{key}.npz",
        report=COMMON / "vae/{key}.json",
    log:
        COMMON / "vae/{key}.log",
    benchmark:
        COMMON / "vae/{key}.benchmark.tsv"
    conda:
        "../envs/vae.yaml"
    threads: 1
    resources:
        mem_mb=lambda wildcards, attempt: vae(wildcards).megabytes * attempt,
        runtime=capped(lambda wildcards: vae(wildcards).minutes),
    params:
        job=lambda wildcards: vae(wildcards).params,
    script:
        "../scripts/train_vae.py"


rule latent_sweep:
    """Draw the VAE's losses by latent size, for the first study's grammar. Not part of `all`."""
    input:
        reports=[model.report for model in PROJECT.sweep],
    output:
        plot=report(COMMON / "latent_sweep.png", caption="captions/sweep.rst", category="VAE"),
        pdf=COMMON / "latent_sweep.pdf",
        table=COMMON / "latent_sweep.csv",
    log:
        COMMON / "latent_sweep.log",
    benchmark:
        COMMON / "latent_sweep.benchmark.tsv"
    localrule: True
    conda:
        "../envs/report.yaml"
    threads: 1
    resources:
        mem_mb=500,
        runtime=10,
    params:
        job={"code": PROJECT.sweep_code},
    script:
        "../scripts/draw_sweep.py"
