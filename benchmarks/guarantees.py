"""Do the promised probabilities hold? Seeded studies of intervals, verdicts and searches.

    python benchmarks/guarantees.py [STUDY ...] [--repetitions N]

The studies are fitted-inputs, means, verdicts, audits, selection, steady-state, network, inventory
and scale.
"""

import argparse
import time

import inputs
from studies.rare import audits, means, verdicts
from studies.scale import scale
from studies.searches import inventory_study, network
from studies.selection import selection
from studies.steady import steady_state


def fitted_inputs(repetitions):
    print("Intervals with the error of fitted inputs; the columns are those of inputs.py")
    for size in (50, 200, 1000):
        for name in inputs.STUDIES:
            inputs.measure(name, size, repetitions, budget=500)


STUDIES = {
    "fitted-inputs": fitted_inputs,
    "means": means,
    "verdicts": verdicts,
    "audits": audits,
    "selection": selection,
    "steady-state": steady_state,
    "network": network,
    "inventory": inventory_study,
    "scale": scale,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY")
    parser.add_argument("--repetitions", type=int, default=400)
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"no study is called {', '.join(unknown)}")
    for name in arguments.studies or STUDIES:
        began = time.process_time()
        STUDIES[name](arguments.repetitions)
        print(f"  ({time.process_time() - began:.0f} s of processor time)\n")
