"""Work that takes many values of a model: sweeps, optimisation, and the check of a simulator.

For `plot` and `optimize`, read sweep.py first and then optimiser.py. For `check`, read
simulator_check.py. nested_simulation.py stands alone.
"""
