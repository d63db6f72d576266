"""From fibre and memory to the cut-off that gives one repeater its highest secret-key rate.

Run `python examples/best_cutoff.py FIGURE.png`.
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from qrsym_formulae import swap_asap_links_2_cutoff_c as repeater

LENGTH = 200  # km between the end nodes, with the repeater in the middle
ATTENUATION = 0.2  # dB/km
COHERENCE = 0.1  # s
SPEED = 2e5  # km/s, of light in fibre
SWAP, WERNER = 0.5, 0.99  # a swap's success probability, and the quality of a new pair

link = LENGTH / 2
p, tau = 10 ** (-ATTENUATION * link / 10), link / SPEED
cutoffs = np.arange(1, 151)
rates = np.asarray(
    repeater.secret_key_rate(
        p=p, p_s=SWAP, decay=np.exp(-tau / COHERENCE), cutoff=cutoffs, w_0=WERNER, tau=tau
    )
)
best = cutoffs[rates.argmax()]
print(f"The best cut-off is {best} steps ({1e3 * best * tau:g} ms): {rates.max():.3f} bit/s.")

figure = Figure(figsize=(4.5, 3), layout="constrained")
axes = figure.add_subplot(xlabel="cut-off (ms)", ylabel="secret-key rate (bit/s)")
axes.plot(1e3 * tau * cutoffs, rates)
axes.plot(1e3 * tau * best, rates.max(), "o", label=f"best: {best} steps")
axes.legend()
figure.savefig(sys.argv[1] if sys.argv[1:] else "best_cutoff.png", dpi=150)
