"""What a rule is: its formula, its canonical form, its iteration, and the runs that score it."""
