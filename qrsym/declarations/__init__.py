"""What a protocol declares: its parameters, its Markov chain, and shortcuts that need no chain.

Read protocol.py first, and then parameters.py and shortcuts.py. from_chain.py, from_ranges.py,
from_tree.py and from_function.py declare a user's own protocol. The other two files hold shortcuts
for the bundled protocols.
"""
