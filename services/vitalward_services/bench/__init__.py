"""`vitalward bench`: a whole service under load, measured from outside."""
