# Which studies to run, and where their results go. Paths are relative to the working directory.
studies:
  - studies/paper_case_1.yaml
  - studies/paper_case_2.yaml
  - studies/kernels/colebrook_kernel.yaml
  - studies/fitters/decay_fitter.yaml
  - studies/solvers/h_equation_solver.yaml
results: results
# Settings that win over every study's own, such as {search: {iterations: 60}}. With the key
# `studies`, they apply only to the studies of those names.
override: null

# The rest are the defaults. A study may set any of them, and the study wins. The other goals
# have defaults of their own, which give way to what you change here.

steps: 5              # a rule is scored after this many steps
metric: null          # the L1 norm of the gradient or residual; docs/reference/studies.md has the others
aggregate: mean       # over runs; or geometric_mean, max
tolerance: 1.0e-10    # a norm below this counts as solved
first_step: 0.001     # length of the first step of a rule that is undefined without history
timeout: 30           # seconds that one run through your Python code may take
environment: null     # a conda file for the jobs that call your Python code
max_job_minutes: 1440 # no job asks a cluster for more; one that is cut off goes on when retried

bounds:
  x: [-1000000, 1000000]  # a rule that leaves these is infeasible
  constants: [-10, 10]

instances:            # drawn from each problem that has anything random in it
  tune: 8             # to tune constants on
  select: 16          # to choose among the finalists
  test: 64            # for the reported result
  seed: 0

grammar:
  depth: 2
  operators: ["+", "-", "*"]
  operands: null      # [x, g, c], or [f, df, c] for a root
  max_size: null      # most nodes in a simplified rule
  vanish: false       # allow only steps that are zero at a solution

vae:
  trees: 5000
  train: 4000
  beta: 0.1           # the paper gives none; at 1 the model reconstructs almost nothing
  # Left empty, these five are the paper's up to depth 2, and else as in brackets.
  hidden: null        # [28, 64] (one layer of 256)
  latent: null        # 7 (two a node, up to 64)
  learning_rate: null # 0.01 (0.003)
  iterations: null    # 500 (1500)
  batch: null         # all training trees (256)
  seed: 0

search:
  method: guided_bo   # or latent_bo, exhaustive, evolution, random; or a list, to compare them
  initial: 10
  iterations: 40
  seed: 0             # or a list; each method runs with each seed
  batch: 1            # forms proposed together, and tuned in parallel
  guesses: []         # rules to try first; `classical` stands for the textbook ones
  penalty: 1000       # what latent_bo records for an infeasible or invalid tree
  # These three arrange the jobs, and change no result.
  block: 25           # iterations in one job
  shards: 2           # jobs that share the initial design, an exhaustive search or a batch
  fan_out: false      # tune each batch in jobs of its own; worth it when a form takes minutes

tuner:
  method: fast        # or scip, certified
  time_limit: 60      # seconds for one form
  gap: 1.0e-4         # relative; for scip, certified and the MINLP
  samples: null       # sets of constants that `fast` tries; by default fewer where they cost more

minlp:
  solvers: [scip, baron]  # [] skips this baseline; a missing solver is reported and skipped
  time_limit: 20
  warm_start: null    # false starts cold, and not from tuned gradient descent

baselines:            # gradient descent as the paper tunes it: fewest steps to this gradient norm
  threshold: 0.001
  max_steps: 1000

plots:
  horizon: 4          # draw this many times `steps`, up to 10
  dpi: 110
