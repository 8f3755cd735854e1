"""What the beats mean: their origin, and the rhythms that they make."""
