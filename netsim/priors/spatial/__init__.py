"""Priors that reach places without a history, by a covariance *kernel* over positions or over the graph.

kernels.py     the places (`Sites`), and the kernels between them
kriging.py     ordinary kriging with a kernel, and inverse distance weighting
fitting.py     fitting kernels to the sensors' readings, and choosing among them by leaving sensors out
history.py     the means and the covariance of the nodes that have training readings
field.py       `Field`: carries a prior from its landmarks to any other place
learning.py    `learn_kernel_prior` puts these together; read it first
errors.py      the error to expect, the scale of the bands, and the plain alternatives
"""
