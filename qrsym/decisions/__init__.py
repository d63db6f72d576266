"""Finds the best policy of a Markov decision process. It knows nothing of quantum networks.

Read policy_iteration.py first. It works on the arrays of process.py, asks reachability.py what a
policy can reach, and asks policy_values.py what a policy is worth. number_kinds.py has the floats,
fractions and rational functions in which all of that runs.

Two searches call policy iteration many times. corners.py follows the trade-off between several
rewards, with path_products.py for a reward that depends on the path. intervals.py follows the best
policy along one parameter.
"""
