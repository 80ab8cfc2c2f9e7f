"""Searches: each proposes candidates, which are variations of one scenario, and one evaluator scores them.

evaluation.py    scores candidates by the theory or by trials, here or on a cluster, and remembers the scores
screens.py       cheap guesses of a case's harm, which tell that search where to look
margins.py       searches the values of one key
stress.py        `netsim stress`: from a scenario's `[stress]` to its result
"""
