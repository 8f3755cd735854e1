"""Episodes, totals and the report of the heart rhythm."""
