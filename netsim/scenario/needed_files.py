"""Which of the files that a scenario names a run will read. No other is opened, or copied into its results."""

from netsim.readers.source import InputFile
from netsim.scenario.references import find_all
from netsim.scenario.schema import Scenario
from netsim.scenario.sweeps import sweep_points


def files_to_read(scenario: Scenario) -> set[InputFile]:
    """The files of the keys that apply. For a sweep, those of any point that is not refused.

    Parameters
    ----------
    scenario : Scenario
    """
    if scenario.sweep:
        if not find_all(scenario.document(), InputFile):
            return set()
        return {file for point in sweep_points(scenario) if point.scenario for file in files_to_read(point.scenario)}
    document = scenario.document()
    del document["sampling"]["probability" if scenario.sampling.method == "probabilistic" else "max_probability"]
    if not scenario.algorithm.in_network:
        del document["network"]
    if scenario.basis.prior:
        del document["signal"]["noise_variance"]
    return set(find_all(document, InputFile))
