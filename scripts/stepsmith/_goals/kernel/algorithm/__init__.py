"""What a kernel is: its problem, the true roots, and the forms that its code may take."""
