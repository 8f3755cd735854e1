"""Whether anyone is in the bed, from its coils, their breathing and their movement."""
