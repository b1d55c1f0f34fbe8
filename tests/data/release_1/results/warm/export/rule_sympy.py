"""An update rule found by Stepsmith: x <- x + step."""

import sympy

dx = sympy.Symbol("dx", real=True)
g = sympy.Symbol("g", real=True)
step = sympy.S.One*(0.9529305024359094*dx - 0.0029072059570124944*g)
