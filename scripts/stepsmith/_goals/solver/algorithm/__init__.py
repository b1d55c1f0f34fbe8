"""What a solver is: its forms, its runs on instances, and the count of its calls."""
