"""The hypergraph, its labels, batches of candidates, and the walk's transition matrix."""
