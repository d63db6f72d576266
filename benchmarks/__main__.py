"""`python -m benchmarks [PART...]` prints Markdown tables, and fails if two answers differ."""

import sys

from benchmarks import (
    checking,
    choosing,
    composing,
    deriving,
    drawing,
    evaluating,
    growing,
    lengthening,
    noise,
    optimizing,
    ranges,
)

PARTS = {
    "deriving": deriving.against_peers,
    "whole": deriving.whole_task,
    "durations": deriving.with_durations,
    "evaluating": evaluating.speed,
    "accuracy": evaluating.accuracy,
    "composing": composing.trees,
    "drawing": drawing.key_rate_figure,
    "noise": noise.against_werner,
    "checking": checking.trials,
    "growing": growing.stage_chain,
    "expanding": ranges.expansion,
    "sizes": ranges.any_size,
    "optimizing": optimizing.against_evolution,
    "choosing": choosing.from_the_name,
    "storm": choosing.against_storm,
    "starting": choosing.against_start_up,
    "lengthening": lengthening.ideal_chain,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"There is no part {min(unknown)}. The parts are {', '.join(PARTS)}.")
    for name in sys.argv[1:] or PARTS:
        print(f"\n## {name}\n\n{PARTS[name].__doc__}\n")
        for place, cells in enumerate(PARTS[name]()):
            print("|", " | ".join(cells), "|", flush=True)
            if not place:
                print("|---" * len(cells) + "|")
