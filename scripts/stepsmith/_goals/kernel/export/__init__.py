"""The files that a kernel is exported as, with its safe entry and its derivatives."""
