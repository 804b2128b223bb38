"""`python -m tests.differential N [--first SEED]`: judges N seeds, and names any that fail."""

import argparse
import gc
import logging
import sys
import time
import traceback
from collections import Counter

from tests.differential.judge import INFEASIBLE, REFUSED, RIGHT, judge
from tests.differential.magnitudes import random_study
from tests.oracle.program import OracleFailure

WRONG, UNJUDGED = "wrong", "beyond the oracle"


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.differential", description=__doc__)
    parser.add_argument("count", type=int, help="how many seeds")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    gc.freeze()  # or each collection walks through all of pandapower
    outcomes, start_s = Counter(), time.process_time()
    for seed in range(arguments.first, arguments.first + arguments.count):
        study = random_study(seed)
        try:
            outcome, remark = judge(study, seed, thorough=False)
        except OracleFailure as error:
            outcome, remark = UNJUDGED, str(error)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            outcome, remark = WRONG, f"{type(error).__name__} in {place.name}: {error}"
        outcomes[outcome] += 1
        if outcome not in (RIGHT, INFEASIBLE, REFUSED):
            print(seed, outcome, list(study.stretched), " ".join(remark.split()), flush=True)
    counts = ", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common())
    print(f"{counts}; {time.process_time() - start_s:.0f} s of CPU")
    return 1 if outcomes[WRONG] else 0


if __name__ == "__main__":
    sys.exit(main())
