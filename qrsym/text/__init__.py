"""Text handling for names and error messages. It does no mathematics.

name_hints.py and python_wording.py help to word errors. tex_names.py, identifiers.py and
console_encoding.py respell names for TeX, for generated code and for consoles.
Each file can be read alone.
"""
