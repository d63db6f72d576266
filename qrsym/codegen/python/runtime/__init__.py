"""The functions that generated code calls. They need only NumPy, and are copied into the output.

Read calling.py first, which runs a formula on its arguments, and then arithmetic.py. Names start
with _ so that a generated module exports only its formulae. Modules from earlier releases run on
these files too, so the file names, and every name and signature that such a module uses, must stay.
"""
