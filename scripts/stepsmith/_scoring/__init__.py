"""Running a rule on a study's instances."""
