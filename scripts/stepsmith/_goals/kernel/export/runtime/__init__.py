"""What a kernel's Python module carries to compile and run itself, beside `_program/runtime`.

These modules are copied into the export as text. So they import nothing else of Stepsmith, and all
their names share one namespace.
"""
