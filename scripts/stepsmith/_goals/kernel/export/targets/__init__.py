"""A kernel's files in every language.

`naming.py` cuts a program into named statements, and `lowering.py` makes routines of them. Each
language is a `Syntax` that prints those routines, and a layout of the file around them.
"""
