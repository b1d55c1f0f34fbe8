"""The searches over expression trees, for any goal.

A *form* is the text of a simplified tree, with its constants still free. A search proposes forms,
the goal tunes each one's constants, and the search is told the *score*, which it minimises.

    space                       what a goal tells the searches: its forms, and how to tune one
    runner, evaluator           the loop of proposing and tuning
    records, fit, journal       what that loop passes around, and keeps on disk
    methods, edits              random, exhaustive and evolutionary search
    latent_bo                   the paper's search, with its kernel and its acquisition function
    guided_bo, trust_region     our own Bayesian optimisation, with its model in `surrogate`
    acquisition                 log expected improvement, which both of those use
"""
