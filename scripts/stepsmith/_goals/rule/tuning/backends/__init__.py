"""Each back end runs or prints a program."""
