rule draw_paper:
    """Draw the paper's three result figures, with its curves only."""
    input:
        unpack(paper_inputs),
    output:
        latent_loss=PAPER / "figure_2.png",
        case_1=PAPER / "figure_3.png",
        case_2=PAPER / "figure_4.png",
        pdfs=[PAPER / f"figure_{number}.pdf" for number in (2, 3, 4)],
    log:
        COMMON / "draw_paper.log",
    benchmark:
        COMMON / "draw_paper.benchmark.tsv"
    localrule: True
    conda:
        "../envs/report.yaml"
    threads: 1
    resources:
        mem_mb=500,
        runtime=10,
    params:
        job=paper_params("draw_paper"),
    script:
        "../scripts/draw_paper.py"


rule tabulate_paper:
    """Set each of the paper's claims beside what this run got. It tunes the paper's two forms."""
    input:
        unpack(paper_inputs),
    output:
        table=PAPER / "claims.md",
    log:
        COMMON / "tabulate_paper.log",
    benchmark:
        COMMON / "tabulate_paper.benchmark.tsv"
    conda:
        "../envs/search.yaml"
    threads: 1
    resources:
        mem_mb=1500,
        runtime=10,
    params:
        job=paper_params("tabulate_paper"),
    script:
        "../scripts/tabulate_paper.py"
