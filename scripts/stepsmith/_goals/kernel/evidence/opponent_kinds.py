"""The kinds of opponent. The report names them too, and its job has neither Arb nor SciPy."""

UNROLLED, LOOP, TABLE = KINDS = ("unrolled", "loop", "table")
TABLE_KILOBYTES = 256
