"""The bundled protocols, one file each with its family's formulae, and trees of operations.

A file lists its models in MODELS: a name, and a function from the model's options to a Protocol.
"""
