"""Other ways to write an equation, and the steps that solve each."""
