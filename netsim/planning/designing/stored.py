"""A design as a file. The search is not convex, so another machine's rounding might lead it elsewhere.

The file is JSON of format 1: a digest of the settings that it was made for, the added links as pairs of nodes' indices,
and for the joint search, or that for spares, the fields of its `Design`.
"""

import hashlib
import json
from typing import Any, NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError
from netsim.planning.designing.record import Design, Margins, Searched, Spared
from netsim.planning.inputs.setup import Setup
from netsim.readers.source import InputFile
from netsim.scenario import Scenario
from netsim.scenario.saving import identity

FILE_NAME = "design.json"
_FORMAT = 1
_ARRAYS = ("probability", "step", "weights")
_PLAIN = ("chosen_step", "warnings", "talk_probability")


class StoredDesign(NamedTuple):
    """The `links` of `network.add_links` and the joint `design`, as far as the scenario has them."""

    links: Array
    design: Design | None


def _digest(scenario: Scenario) -> str:
    """Hash the settings on which the links and the design depend."""
    sampling = scenario.sampling
    foreseen = [each for place, each in enumerate(scenario.faults) if place not in sampling.unforeseen]
    faults = [each for each in foreseen if sampling.under_faults and each.kind != "kill"]
    scenario = scenario.model_copy(update={"faults": faults, "requirements": {}, "stress": None})
    ignored = ("run.", "sweep", "algorithm.start", "sampling.unforeseen", "sampling.repair")
    settings = {key: value for key, value in identity(scenario).items() if not key.startswith(ignored)}
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:16]


def with_stored_design(scenario: Scenario, file: InputFile | None) -> Scenario:
    """Return the scenario with `file` as its `sampling.stored_design`."""
    return scenario.model_copy(update={"sampling": scenario.sampling.model_copy(update={"stored_design": file})})


def design_file(setup: Setup, design: Design) -> InputFile | None:
    """Write what was searched for as a file in memory, or give None if nothing was."""
    links = setup.network.added if setup.network else None
    is_searched = setup.scenario.sampling.is_joint or design.spared is not None
    if links is None and not is_searched:
        return None
    fields = {name: getattr(design, name) for name in (*_ARRAYS, *_PLAIN)}
    if searched := design.searched:
        fields["searched"] = searched._asdict() | {"margins": searched.margins._asdict()}
    if design.spared:
        fields["spared"] = design.spared._asdict()
    document = {
        "format": _FORMAT,
        "settings": _digest(setup.scenario),
        "added_links": links,
        "design": fields if is_searched else None,
    }
    return InputFile(FILE_NAME, data=json.dumps(document, default=np.ndarray.tolist).encode())


def _design_from(fields: dict[str, Any]) -> Design:
    known = {name: fields[name] for name in _PLAIN}
    known |= {name: np.array(fields[name], float) for name in _ARRAYS if name != "weights" or fields[name] is not None}
    if not all(np.isfinite(known[name]).all() and (known[name] >= 0).all() for name in _ARRAYS if name in known):
        raise ValueError("it holds a number that is negative or not finite")
    if searched := fields.get("searched"):
        known["searched"] = Searched(**searched | {"margins": Margins(**searched["margins"])})
    return Design(**known, spared=Spared(**fields["spared"]) if fields.get("spared") else None)


def _damaged(file: InputFile, cause: object) -> InputError:
    """Build the error for a stored design that cannot be used."""
    return InputError(f"{file.name} is no stored design, or is damaged: {cause}. Without it, netsim designs anew.")


def read_design(scenario: Scenario) -> StoredDesign | None:
    """Read `sampling.stored_design`. Gives None if there is none, or if it was made for other settings."""
    file = scenario.sampling.stored_design
    if file is None:
        return None
    try:
        document = json.loads(file.read())
        if document["format"] != _FORMAT:
            raise InputError(f"{file.name} has the format {document['format']!r}, and needs a newer netsim.")
        if document["settings"] != _digest(scenario):
            return None
        links, fields = document["added_links"], document["design"]
        pairs = np.array(links or [], np.int64).reshape(-1, 2)
        if len(pairs) != scenario.network.add_links * scenario.algorithm.in_network:
            raise ValueError("it has another number of links")
        return StoredDesign(pairs, fields and _design_from(fields))
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise _damaged(file, error) from None


def stored_for(setup: Setup) -> Design | None:
    """Give the joint design that the scenario has stored, if it has one for its settings."""
    stored, file = read_design(setup.scenario), setup.scenario.sampling.stored_design
    if not (stored and stored.design and file):
        return None
    design, nodes = stored.design, (setup.graph.nodes,)
    has_all_links = design.weights is None or (setup.network and design.weights.shape == setup.network.sources.shape)
    if not (design.probability.shape == design.step.shape == nodes and has_all_links) or design.probability.max() > 1:
        raise _damaged(file, "it does not fit the nodes and the links")
    return design
