"""A patient's data as files: CSV, EDF+ and a zip of everything."""
