"""Measurements of speed. They run alone and in real time, so they are not tests."""
