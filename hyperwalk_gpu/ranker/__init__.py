"""A small learned model on top of the walk: its examples, inputs, network and file."""
