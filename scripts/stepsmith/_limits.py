"""Limits on input, all far above real use. docs/reference/studies.md lists them."""

STUDY_BYTES = 5_000_000
TEXT_BYTES = 500_000_000  # of a table or a Matrix Market file, unpacked
BINARY_BYTES = 2_000_000_000
YAML_NESTING = 30
YAML_VALUES = 500_000  # after aliases are expanded

FORMULA_CHARACTERS = 50_000
FORMULA_NESTING = 100
FORMULA_VARIABLES = 5_000
RULE_NODES = 1_000
TREE_DEPTH = 8

# Unlike the rest, these two are limits of the fitter's method.
CURVE_UNKNOWNS = 24
CURVE_POINTS = 4096
FITTER_TOLERANCES = 1e-11, 1e-2  # below the first, rounding hides what is left to gain
FITTER_EFFORT = 30
FEWEST_EXAMPLES = 20  # so that each split has a few
EXAMPLE_CURVES = 100_000  # of a longer file, so many are read

PROBLEMS = 10_000
VARIABLES = 10_000_000  # also a sparse matrix's rows
STEPS = 100_000
WORST_CASE_STEPS = 40  # half as many under constraints; one SDP then takes some seconds
STEPS_WITH_OWN_CONSTANTS = 1_000
SOLVER_CALLS = 1_000_000  # in one solve
SOLVER_EFFORT = 1_000
RUNS = 100_000  # in one split
HELD_NUMBERS = 250_000_000  # 2 GB: the runs' starts and data, or their plotted histories

EVALUATIONS = 100_000  # of one search: initial, and again iterations
SEEDS = 1_000
BATCH = 10_000  # also shards
JOBS = 100_000
TUNER_SAMPLES = 10_000_000
TIMEOUT_SECONDS = 2_000_000  # the system counts a wait in 31 bits of milliseconds
TIME_LIMIT_SECONDS = 1_000_000_000

VAE_TREES = 1_000_000
VAE_NODES = 20_000_000  # in all trees
VAE_WIDTH = 4_096  # also latent
VAE_LAYERS = 16
VAE_ITERATIONS = 1_000_000

ENUMERATED_TREES = 500_000
UNROLLED_OPERATIONS = 300_000  # for the certified tuner, SCIP and the MINLP
