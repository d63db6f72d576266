"""Generated code: a graph of operations, and a printer for each language."""
