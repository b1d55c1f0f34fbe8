"""Expressions: one type for update rules, users' formulas and generated code.

nodes                     the type `Expr`, and the ways to walk and rewrite one
operators, row            the table of operators, and what one row of it holds
special, bits, lookups    rows for special functions, a float's bits and tables
singles                   the same table in float32
parser                    from text, by way of `spelling` and `syntax_tree`
printer                   to text
evaluation                to numbers, with NumPy
calculus                  derivatives
trees                     the paper's grammar of trees
families, polynomials     a normal form, which tells when two trees give the same rules
"""
