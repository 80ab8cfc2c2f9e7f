# A head, any number of workers, and a run whose results land in ./runs. See docs/clusters.md.
name: netsim

x-machine: &machine
  image: graph-netsim
  pull_policy: never
  init: true
  environment:
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:-}
  # The container checks for the token, and not Compose, so that `docker compose down` works without it.
  entrypoint: ["sh", "-c", ': "$${RAY_AUTH_TOKEN:?set it to a long random string}" && exec "$$@"', "netsim"]
  shm_size: 2gb
  # No ulimits: netsim raises its own limit on open files, and one above the host's keeps a container from starting.

x-member: &member
  test: ["CMD", "netsim", "cluster", "status", "head:6379", "--member"]
  interval: 15s
  timeout: 30s
  start_period: 30s

services:
  head:
    <<: *machine
    build: .  # here alone: services that build one tag at once collide
    pull_policy: build
    command: ["netsim", "cluster", "head"]
    healthcheck: *member

  worker:
    <<: *machine
    command: ["netsim", "cluster", "join", "head:6379"]
    healthcheck: *member
    restart: on-failure
    deploy:
      replicas: ${WORKERS:-2}
    depends_on:
      head:
        condition: service_healthy

  run:
    <<: *machine
    command: ["netsim", "run", "${SCENARIO:-ieee118}", "--address", "head:6379"]
    user: ${RUN_AS:-1000:1000}
    working_dir: /work
    volumes:
      - .:/work
    depends_on:
      worker:
        condition: service_healthy

networks:
  default:
    internal: true
