# Every machine of a cluster needs the same Python, to the patch level: build this once, and use it everywhere.
FROM python:3.11-slim

# KubeRay's probes call wget.
RUN apt-get update && apt-get install --yes --no-install-recommends wget && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 netsim

# The dependencies have a layer of their own, so that a change to netsim or to a scenario does not install them again.
# KubeRay needs Ray's job server: --build-arg RAY='ray[default]'
ARG RAY=ray
COPY pyproject.toml /source/
COPY tools/requirements.py /source/tools/
RUN python /source/tools/requirements.py > /source/requirements.txt \
    && pip install --no-cache-dir --requirement /source/requirements.txt "$RAY"

COPY README.md LICENSE /source/
COPY netsim /source/netsim
COPY agents /source/agents
COPY scenarios /source/scenarios
RUN pip install --no-cache-dir --no-deps --no-build-isolation /source

# Compose may run it as the host's user, who has no home here.
ENV NUMBA_CACHE_DIR=/tmp/numba MPLCONFIGDIR=/tmp/matplotlib
USER netsim
WORKDIR /home/netsim
CMD ["netsim", "--help"]
