"""Splits, fakes and proposals, which evaluation, the ranker and the search all draw, and how they are judged."""
