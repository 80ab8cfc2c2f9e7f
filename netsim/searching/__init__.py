"""Searches: each proposes candidates, which are variations of one scenario, and one evaluator scores them.

evaluation.py          scores candidates by the theory or by trials, here or on a cluster, and remembers the scores
distinct_settings.py   the text by which it remembers a candidate
margins.py             narrows in on the values of one key
stress.py              `netsim stress`: chooses one of the next two searches, whose common part is `stress_base.py`
fault_search.py        the worst few nodes or links for a fault
key_search.py          the margin and the most harmful value of one key
variants.py            a study's variants at each point of its sweep, checked
tuning.py              chooses the settings to try for a variant
comparing.py           means over seeds, and paired differences
study.py               a study: from a scenario's `[[variants]]` to its result

The search for the worst few nodes or links is `sampling/worst_sets.py`, as the design for spares uses it too.
"""
