"""A linear rule's worst case over a class of convex functions, by performance estimation."""
