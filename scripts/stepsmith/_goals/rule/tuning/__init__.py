"""The tuners of rules. Each finds the best constants of one form: the paper's equation 9.

    tuners      the entry point, which picks one of the next six
    scip        the paper's way: global optimisation of a Pyomo model
    fast        the default: sampling and local search, with no proof
    warm        the fast tuner's variant that starts from a good rule, by `imitation`
    certified   branch and bound over `boxes` of constants, with a proof
    by_gradient BFGS on the score's gradient, for constraints and for constants by step
    worst_case  BFGS on a worst case's gradient, from the multipliers of its programme
    minlp       the paper's baseline, which chooses the form as well
    backends    the ways to run a rule, on which all of those rest

The fast tuner's parts are `objectives`, `sampling`, `cells`, `racing`, `simplex`, `cma_es`,
`zooming` and `combing`. `estimate`, `features` and `edits` tell a search about forms that are not
yet tuned.
"""
