"""The special functions, under SciPy's names and conventions.

    rows      their rows of the operator table
    arrays    the derivatives that SciPy lacks, in NumPy; `sources` copies them into exports
    balls     rigorous values, in Arb's ball arithmetic
    shapes    cheap derivatives of the incomplete gamma and beta functions, for tuning

Their code for other languages is in `_program/form/special_functions.py`.
"""
