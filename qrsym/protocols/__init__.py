"""The bundled protocols, one file each. Read two_link.py first: it is a step rule and little else.

A file lists its models in MODELS, which maps a name to a function from the model's options to a
`Protocol`. catalogue.py finds them there, and also takes each TOML file here as a model.
docs/extending.md shows how to add one.
"""
