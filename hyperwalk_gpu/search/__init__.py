"""Prediction without a list of candidates, and the explanation of a score."""
