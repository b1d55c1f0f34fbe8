"""Limits on input, all far above real use. docs/study-reference.md lists them."""

TREE_DEPTH = 8
FORMULA_CHARACTERS = 50_000
FORMULA_NESTING = 100
FORMULA_VARIABLES = 5_000
RULE_NODES = 1_000
STUDY_BYTES = 5_000_000
YAML_NESTING = 30
YAML_VALUES = 500_000  # after aliases are expanded
ENUMERATED_TREES = 500_000
UNROLLED_OPERATIONS = 300_000  # for the certified tuner, SCIP and the MINLP
