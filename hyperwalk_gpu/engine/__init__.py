"""From candidates to exact scores: a plan, blocks of S, pairs, and what is kept between calls."""
