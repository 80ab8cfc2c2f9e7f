"""A prior and its sensors as a `Model`, which estimates from new readings without a scenario, a network or Ray.

model.py          `Model`, and what its `estimate` returns
contents.py       what a model holds
making.py         a model from a plan
estimator.py      the filter, which takes one reading at a time
elapsed.py        the time between readings, in the model's usual steps
sensor_checks.py  sensors that stick or drift
places.py         the places to estimate at: the model's nodes, given points, or a grid
layout.py         how the model's own files were read, and how much of that applies to a new one
readings.py       new readings from a file or an object
stream.py         new readings line by line: their headers. stream_rows.py reads the rows, and stream_times.py the times
storage.py        the files of a model and of its state, whose keys are in file_keys.py
saving.py         a stream's state, saved as it goes
"""

from netsim.model.model import Model, ModelEstimates, load_model

__all__ = ["Model", "ModelEstimates", "load_model"]
