import sys
from unittest.mock import patch

import pytest

from netsim_agents.launcher import ray_session
from netsim_agents.starting import fork_server


@pytest.fixture(scope="class")
def own_ray():
    """One Ray for many runs, which must leave it running. No coordinator or task on it has to import SciPy anew."""
    with patch.object(fork_server, "PRELOADED", (*fork_server.PRELOADED, "netsim.api")), ray_session():
        yield
        assert sys.modules["ray"].is_initialized()
