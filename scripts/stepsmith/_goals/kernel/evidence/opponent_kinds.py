"""The names and limits of the kinds of opponent.

They stand apart from `opponents` because the report names them too, and its job has neither Arb nor
SciPy.
"""

UNROLLED, LOOP, TABLE = KINDS = ("unrolled", "loop", "table")
TABLE_KILOBYTES = 256
