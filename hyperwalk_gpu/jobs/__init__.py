"""Scoring a whole file: as a stream, or on a Ray cluster."""
