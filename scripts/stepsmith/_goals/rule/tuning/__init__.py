"""The tuners of rules. Each finds the best constants of one form: the paper's equation 9.

    tuners      the entry point, which picks one of the next four
    scip        the paper's way: global optimisation of a Pyomo model
    fast        the default: sampling and local search, with no proof
    warm        the fast tuner's variant that starts from a good rule, by `imitation`
    certified   branch and bound over `boxes` of constants, with a proof
    minlp       the paper's baseline, which chooses the form as well
    backends    the ways to run a rule, on which all of those rest

The fast tuner's parts are `objectives`, `sampling`, `cells`, `racing`, `simplex`, `cma_es`,
`zooming` and `combing`. `estimate`, `features` and `edits` tell a search about forms that are not
yet tuned.
"""
