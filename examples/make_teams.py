"""Write teams.txt and proposals.txt: a generated hypergraph less a fifth, and that fifth among harder sets."""

import random
from pathlib import Path

import hyperwalk_gpu as hw

split = hw.evaluation.random_split(hw.datasets.communities(200, 600))
others = hw.evaluation.sample_negatives(split.observed, split.missing, 3, "mns")
proposals = split.observed.decode(split.missing) + split.observed.decode(others)
random.Random(0).shuffle(proposals)
for name, sets in (("teams.txt", split.observed.edges()), ("proposals.txt", proposals)):
    Path(__file__).with_name(name).write_text("".join(" ".join(f"p{v}" for v in each) + "\n" for each in sets))
