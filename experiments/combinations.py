"""How often the 95% interval holds the right value, for each feature and each pair of features.

python -m experiments.combinations [--cases 2000] [--seed 0] [--workers 2] [--csv FILE]
python -m experiments.combinations --replay NUMBER [--seed 0]

A case is a random spec from `combinations_cases.FEATURES`. It must be refused before any shot is
taken, or agree with `combinations_truth`. The exit status is 1 if one does neither, or if a
coverage is significantly below 92%. Under noise, only the mitigated values are judged.
"""

import argparse
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import combinations
from pathlib import Path
from pprint import pprint

import pandas as pd
from scipy.special import betainc

from experiments.combinations_cases import draw
from experiments.combinations_trial import ROUNDING, trial

LEAST_COVERAGE, FALSE_ALARMS = 0.92, 0.05


def coverage(outcomes):
    """A row for all cases, each feature and each pair, with and without noise."""
    groups = defaultdict(list)
    for outcome in outcomes:
        labels = [f"{feature}={value}" for feature, value in sorted(outcome.features.items())]
        for pair in [("all", ""), *((label, "") for label in labels), *combinations(labels, 2)]:
            groups[outcome.noisy, *pair].append(outcome)
    keys = sorted(groups, key=lambda key: (key[0], bool(key[2]), key))
    table = pd.DataFrame(
        {"noise": noise, "feature": first, "with": second} | _tally(groups[noise, first, second])
        for noise, first, second in keys
    )
    # The rows of a case share their shots, so a case counts once, with the share of them that is
    # covered. Such a share scatters no more than a coin does, and so the binomial tail is safe.
    hits = table["judged"] * table["covered"]
    table["p_value"] = betainc(table["judged"] - hits, hits + 1, 1 - LEAST_COVERAGE)
    table.loc[table["covered"] == 1, "p_value"] = 1.0
    # Bonferroni's correction, apart for the features and for the far more numerous pairs.
    tested = table.groupby(table["with"] == "")["p_value"].transform("count")
    return table.assign(too_low=table["p_value"] < FALSE_ALARMS / tested)


def _tally(outcomes):
    """A value that is known for certain has no interval to judge."""
    judged = [rows for o in outcomes if (rows := [r for r in o.rows if r.error > ROUNDING])]

    def share(holds):
        each = [sum(map(holds, rows)) / len(rows) for rows in judged]
        return sum(each) / len(each) if each else float("nan")

    return {
        "cases": len(outcomes),
        "refused": sum(bool(o.refusal) for o in outcomes),
        "too_slow": sum(o.too_slow for o in outcomes),
        "withheld": sum(bool(o.withheld) for o in outcomes),
        "faulty": sum(bool(o.faults) for o in outcomes),
        "judged": len(judged),
        "values": sum(map(len, judged)),
        "covered": share(lambda row: row.within(1.96)),
        "covered_with_bias_bound": share(lambda row: row.within(1.96, row.bias_bound)),
    }


def replay(case):
    pprint(case.features, sort_dicts=False)
    pprint(case.spec, sort_dicts=False)
    for steps in case.circuits or ():
        print(*(f"{'measure' if matrix is None else 'gate'}{list(on)}" for matrix, on in steps))
    print("later:", case.later)
    outcome = trial(case)
    if outcome.rows:
        print(pd.DataFrame(outcome.rows).to_string())
    for text in filter(None, (outcome.refusal, *outcome.notes, outcome.later_refusal)):
        print(text)
    return outcome


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cases", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    parser.add_argument(
        "--seconds", type=float, default=10, help="of CPU time, at most, for a case"
    )
    parser.add_argument("--csv", type=Path)
    parser.add_argument("--replay", type=int, metavar="NUMBER", help="show this case alone")
    args = parser.parse_args()
    if args.replay is not None:
        return int(bool(_announced(replay(draw(args.seed, args.replay))).faults))
    cases = (draw(args.seed, number) for number in range(args.cases))
    with ProcessPoolExecutor(args.workers) as pool:
        table = coverage(map(_announced, pool.map(partial(trial, seconds=args.seconds), cases)))
    print(table[(table["with"] == "") | table["too_low"]].round(3).to_string(index=False))
    if args.csv:
        table.to_csv(args.csv, index=False, float_format="%.3g")
    return int(table["too_low"].any() or table["faulty"].any())


def _announced(outcome):
    for text in outcome.faults + ["too slow"] * outcome.too_slow:
        print(f"case {outcome.number}: {text}", flush=True)
    return outcome


if __name__ == "__main__":
    sys.exit(main())
