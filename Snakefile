# Stepsmith: discover an algorithm for each study in config.yaml.

from pathlib import Path

from snakemake.utils import min_version

min_version("9.27")

ROOT = Path(workflow.snakefile).parent


# Use the working directory's config.yaml if it has one, and else the shipped one.
configfile: "config.yaml" if Path("config.yaml").exists() else str(ROOT / "config.yaml")


include: "rules/common.smk"
include: "rules/trees.smk"
include: "rules/vae.smk"
include: "rules/search.smk"
include: "rules/minlp.smk"
include: "rules/judge.smk"
include: "rules/report.smk"
include: "rules/paper.smk"


report: "rules/captions/workflow.rst"


rule all:
    default_target: True
    input:
        PROJECT.targets(),


# Each stage is a target too, for all the studies: `snakemake -c2 search` stops after the searches.
rule trees:
    input:
        PROJECT.files(lambda plan: [plan.vae.trees] if plan.vae else []),


rule vae:
    input:
        PROJECT.files(lambda plan: [plan.vae.weights] if plan.vae else []),


rule initial_design:
    input:
        PROJECT.files(StudyPlan.initial_designs),


rule search:
    input:
        PROJECT.files(StudyPlan.search_results),


rule minlp:
    input:
        PROJECT.files(StudyPlan.minlp_results),


rule baselines:
    input:
        PROJECT.files(lambda plan: [plan.working("baselines", "baselines")]),


rule judgement:
    input:
        PROJECT.files(lambda plan: [plan.working("judgement", "judgement")]),


rule report:
    input:
        PROJECT.targets(),


# The reports, with the paper's figures and the table of its claims. `make paper` runs this.
rule paper:
    input:
        PROJECT.targets(),
        PAPER / "figure_2.png",
        PAPER / "claims.md",
        COMMON / "latent_sweep.png",


onstart:
    with plain_errors():
        PROJECT.begin()


onsuccess:
    PROJECT.watcher.succeeded()
