"""The first way out of a program: source code in some language."""
