"""The cases: every pair of values is in one that runs, unless fairstream refuses that pair.

A *setting* is one dimension with one value, as a tuple of the two.
"""

import random
from collections import defaultdict
from itertools import combinations, product

import coverwise

import fairstream as fs
from combinations.dimensions import DIMENSIONS
from combinations.experiment import Case, experiment
from combinations.own_methods import ESTIMATORS, MODELS
from fairstream.study.model import read_study

SEED = 1
PLAIN = Case.plain()
SETTINGS = [(key, value) for key, values in DIMENSIONS.items() for value in values]


def is_refused(case):
    keys = experiment(case)
    try:
        read_study({"experiments": {"case": keys}})
        if str(case["model"]) in MODELS:  # what a user's method gives shows only as it runs
            fs.draw(case.downlink, 1, channel=keys["channel"], samples=case.samples)
        if str(case["estimator"]) in ESTIMATORS and case.needs_the_errors:
            fs.problem(case.downlink, 1, snr_db=0, channel=keys["channel"]).errors()
    except fs.FairstreamError:
        return True
    return False


def _surroundings(setting):
    """The ways to make the plain case accept it, as a layout does for `path_loss`."""
    if not is_refused(PLAIN | dict([setting])):
        return [{}]
    is_parameter = "." in setting[0]  # then only the system can stand in its way
    keys = {"system"} if is_parameter else DIMENSIONS.keys() - {setting[0]}
    others = (other for other in SETTINGS if other[0] in keys)
    return [dict([x]) for x in others if not is_refused(PLAIN | dict([x, setting]))]


SURROUNDINGS = {setting: _surroundings(setting) for setting in SETTINGS}
# Those that no surroundings help, such as a start that iterates.
ALWAYS_REFUSED = [setting for setting, ways in SURROUNDINGS.items() if not ways]
PAIRS = [
    (first, second)
    for first, second in combinations((x for x in SETTINGS if x not in ALWAYS_REFUSED), 2)
    if first[0] != second[0]
]


def _attempts(pair):
    for first, second in product(*(SURROUNDINGS[setting] for setting in pair)):
        yield PLAIN | first | second | dict(pair)


def _refused_pairs():
    """Each with a case in which nothing else is wrong."""
    refused, verdicts = {}, {}
    for pair in PAIRS:
        for case in _attempts(pair):
            if (key := tuple(case.values())) not in verdicts:
                verdicts[key] = is_refused(case)
            if not verdicts[key]:
                break
        else:
            refused[pair] = next(_attempts(pair))
    return refused


def _conflict(case):
    """The settings for which a case is refused, although each two of them are accepted."""
    for key, plainest in reversed(PLAIN.items()):  # a key comes after those that it needs
        simpler = case | {key: plainest}
        has_refused_pair = any(pair in REFUSED for pair in combinations(simpler.items(), 2))
        if not has_refused_pair and is_refused(simpler):
            case = simpler
    return tuple(setting for setting in case.items() if setting not in PLAIN.items())


def _covering(conflicts):
    """The library reads constraints as text, so it gets numbers in place of the names."""
    names = {key: f"d{number}" for number, key in enumerate(DIMENSIONS)}

    def label(key, value):
        return f"v{DIMENSIONS[key].index(value)}"

    def term(key, value):
        return f"{names[key]} = {label(key, value)}"

    parameters = {
        names[key]: [label(key, x) for x in values if (key, x) not in ALWAYS_REFUSED]
        for key, values in DIMENSIONS.items()
    }
    # The library takes few constraints, so those that end in the same setting make one.
    ways = defaultdict(list)
    for *others, last in conflicts:
        ways[last].append(f"({' AND '.join(term(*setting) for setting in others)})")
    constraints = [f"NOT ({term(*last)} AND ({' OR '.join(x)}))" for last, x in ways.items()]
    # Where the pairs leave a choice, a key is more often left out, so that fewer kernels compile.
    weights = {names[key]: {label(key, None): 4} for key in DIMENSIONS if PLAIN[key] is None}
    model = {"parameters": parameters, "constraints": constraints, "weights": weights}
    rows = coverwise.generate(model, seed=SEED)["tests"]
    return [
        Case({key: values[int(row[names[key]][1:])] for key, values in DIMENSIONS.items()})
        for row in rows
    ]


def _accepted_cases():
    """And the conflicts of three or more settings that they had to avoid."""
    conflicts = []
    while True:
        cases = _covering([*REFUSED, *conflicts])
        further = dict.fromkeys(_conflict(case) for case in cases if is_refused(case))
        if not further:
            return cases, conflicts
        conflicts += further


def _split(cases):
    """A few that have every value between them, and the rest."""
    rest, few = random.Random(SEED).sample(cases, len(cases)), []
    missing = {setting for case in cases for setting in case.items()}
    while missing:
        few.append(best := max(rest, key=lambda case: len(missing & case.items())))
        rest.remove(best)
        missing -= best.items()
    return few, rest


REFUSED = _refused_pairs()
_cases, CONFLICTS = _accepted_cases()
QUICK, SLOW = _split(_cases)
CASES = QUICK + SLOW
