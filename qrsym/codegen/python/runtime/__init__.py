"""What generated code runs on. These files need NumPy alone, and are copied into the output.

Their names start with _ so that a generated module exports only its formulae.
"""
