"""The one form of a program, and the ways to build it."""
