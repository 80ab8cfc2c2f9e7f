# Every machine of a cluster needs the same Python, to the patch level: build this once, and use it everywhere.
FROM python:3.11-slim

COPY pyproject.toml README.md LICENSE /source/
COPY netsim /source/netsim
COPY agents /source/agents
COPY scenarios /source/scenarios
# KubeRay needs Ray's job server: --build-arg RAY='ray[default]'
ARG RAY=ray
RUN pip install --no-cache-dir '/source[tested-ray]' "$RAY" && useradd --create-home --uid 1000 netsim

# Compose may run it as the host's user, who has no home here.
ENV NUMBA_CACHE_DIR=/tmp/numba MPLCONFIGDIR=/tmp/matplotlib
USER netsim
WORKDIR /home/netsim
CMD ["netsim", "--help"]
