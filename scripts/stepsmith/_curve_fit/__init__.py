"""`stepsmith.curve_fit`: the fitter with its default parts, for a model that is a Python function.

A call passes through these modules. None imports torch or Snakemake.

    labels, long_tables    take pandas, xarray and long tables apart into plain arrays
    arguments              finds which inputs all curves share, and which differ
    models, tracing        call the user's function on symbols, which gives its formula
    stating                sorts the traced model's inputs, and centres its unknowns
    problem                says all that the code depends on, and compiles it
    entry                  runs that code on the curves, at once or lazily
    results, studies       hold the fits, export the code, and write the study that would tune it
"""
