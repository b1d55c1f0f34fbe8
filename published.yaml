# The paper's settings: snakemake paper -c2 --configfile published.yaml
# That takes hours. `make paper` runs the same with shorter time limits.
# The paper solves each tree to optimality; the time limit keeps one tree from taking hours.
studies: [studies/paper_case_1.yaml, studies/paper_case_2.yaml]
search: {method: latent_bo}
tuner: {method: scip, time_limit: 600}
minlp: {solvers: [scip, baron], time_limit: 3600, warm_start: false}
