"""What the kinds of sensor share."""
