"""What the goals' evidence shares: the judge, intervals, and the checks of a study."""
