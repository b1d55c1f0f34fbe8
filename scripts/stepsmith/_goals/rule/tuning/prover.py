"""The names under which proved bounds are stored in a journal.

A stored score can be checked by scoring again, but a stored bound cannot. So its key names the
prover that made it, and a prover that is found wrong gets a new name. This module imports little,
so that planning a run stays quick.
"""

import re

from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._problems.study import Study

# Raise this when a fault is found that could have made a lower bound wrong: every stored bound
# is then proved again. A change that only makes the bounds tighter or quicker leaves it alone.
PROVER_VERSION = 1


def proof_key(key: str) -> str:
    """Return a journal's key with the prover's version in it. The first version goes unnamed."""
    return key if PROVER_VERSION == 1 else f"prover {PROVER_VERSION}, {key}"


def scip_name(study: Study, form: str) -> str:
    """Return the name under which SCIP's fit of this form is stored.

    Early releases stored every fit as `scip`, and two kinds of those may have a wrong bound: where
    the model leaves out constants, and where a rule with `dx` or `dg` has a pole, whose infinity
    may have been taken for an undefined first step. Only those kinds get new names, and so are
    tuned again.
    """
    from stepsmith._goals.rule.tuning.scip import leaves_out_constants

    if leaves_out_constants(study, Rule.of(study, form)):
        return "scip without a bound"
    has_history = re.search(r"\bd[xg]\b", form)
    may_have_pole = re.search(r"/|log|\*\*", form)
    return "scip's second model" if has_history and may_have_pole else "scip"
