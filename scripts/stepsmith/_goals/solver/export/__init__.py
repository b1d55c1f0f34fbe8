"""The file that a solver is exported as, and the runtime that the file carries."""
