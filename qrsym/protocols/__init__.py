"""The bundled protocols, one file each.

A file lists its models in MODELS: a name, and a function from the model's options to a Protocol.
"""
