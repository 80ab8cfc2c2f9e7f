"""The graph Fourier basis: from a shift operator, from given vectors, or learnt from readings."""

from netsim.basis.fourier import Basis, fourier_basis
from netsim.basis.learning import gavish_donoho_bandwidth, learn_basis, orthonormalise
from netsim.basis.shifts import SHIFTS, shift_operator
from netsim.basis.transforms import band_projector, gft, inverse_gft, subspace_angle, vertex_projector

__all__ = [
    "SHIFTS",
    "Basis",
    "band_projector",
    "fourier_basis",
    "gavish_donoho_bandwidth",
    "gft",
    "inverse_gft",
    "learn_basis",
    "orthonormalise",
    "shift_operator",
    "subspace_angle",
    "vertex_projector",
]
