"""What a stored proof is trusted by. This module is light, so planning a run stays quick."""

import re

# Raise this when a fault is found that could have made a lower bound wrong: every stored bound
# is then proved again. A change that only makes the bounds tighter or quicker leaves it alone.
PROVER_VERSION = 1


def tuner_name(method: str, form: str) -> str:
    """The name under which a tuner's fit of a form is stored.

    SCIP's first model took any infinite part of a first step for an undefined step, though 1/inf
    is 0. That touches only forms with a history and a pole, so SCIP's other proofs still stand.
    """
    touched = method == "scip" and re.search(r"\bd[xg]\b", form) and re.search(r"/|log|\*\*", form)
    return "scip's second model" if touched else method
