"""What an exported Python module carries to compile and run itself.

These modules are copied into an export as text. So they import nothing else of Stepsmith, they run
on Python 3.9, and all their names share one namespace.
"""
