"""From fibre and memory to the cut-off that gives one repeater its highest secret-key rate."""

import qrsym

link = {"L": 100, "p": "10^(-0.2*L/10)", "tau": "L/2e5"}  # km, at 0.2 dB/km and 200,000 km/s
node = {"decay": "exp(-tau/0.1)", "p_s": 0.5, "w_0": 0.99}  # a memory lasts 0.1 s
best = qrsym.optimize("swap-asap", "secret-key-rate", over={"cutoff": (1, 500)}, at=link | node)
print(f"The best cut-off is {best.at['cutoff']} steps: {best.value:.3f} bit/s.")
