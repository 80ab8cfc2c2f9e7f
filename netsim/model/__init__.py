"""A prior and its sensors as a `Model`, which estimates from new readings without a scenario, a network or Ray.

model.py       `Model`, and what its `estimate` returns
contents.py    what a model holds
making.py      a model from a plan
estimator.py   the filter, which takes one reading at a time
places.py      the places to estimate at: the model's nodes, given points, or a grid
readings.py    new readings from a file or an object
stream.py      new readings row by row
storage.py     the files of a model and of its state
"""

from netsim.model.model import Model, ModelEstimates, load_model

__all__ = ["Model", "ModelEstimates", "load_model"]
