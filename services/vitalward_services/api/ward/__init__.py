"""Views across subjects: the overview, its stream, and what is watched."""
