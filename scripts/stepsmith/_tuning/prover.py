"""What a stored proof is trusted by. This module imports nothing, so planning a run stays quick."""

# Raise this when a fault is found that could have made a lower bound wrong: every stored bound
# is then proved again. A change that only makes the bounds tighter or quicker leaves it alone.
PROVER_VERSION = 1
