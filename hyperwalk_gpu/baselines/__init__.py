"""The five methods that the paper compares with. They run on the CPU in float64, and ignore hyperedge weights.

Each is a class: built from a graph and parameters, and called on canonical `Sets` for a float64 score apiece.
"""
