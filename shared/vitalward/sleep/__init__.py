"""A night's sleep stages, apneas and summary, and its report."""
