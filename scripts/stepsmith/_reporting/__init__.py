"""What all goals' reports share: verdicts, plots, result files and the page."""
