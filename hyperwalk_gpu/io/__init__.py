"""Files and other libraries' objects, to hypergraphs and candidates and back."""
