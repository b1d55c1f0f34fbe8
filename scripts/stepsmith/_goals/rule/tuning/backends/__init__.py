"""The back ends, each of which reads a lowered rule in its own way.

`numpy` runs it, and so defines its score. `native` gives that score from machine code, for tuners.
`unrolling.py` writes the score out as one function of the constants, which `enclosure` bounds and
`pyomo` hands to a solver.
"""
