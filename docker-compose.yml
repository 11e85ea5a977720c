# A network with cheats in it. See docs/testbed.md.

x-health: &health
  test: [CMD, python, -m, nodes.testbed.health]
  interval: 15s
  timeout: 10s
  retries: 4
  start_period: 120s

x-common: &common
  image: kith-testbed
  pull_policy: never  # the founder's service builds the image
  volumes: ["state:/data"]
  restart: on-failure
  cap_drop: [ALL]
  healthcheck: *health
  environment: {KITH_LOG_LEVEL: warning}

x-member: &member
  <<: *common
  depends_on: [founder]

services:
  founder:
    <<: *common
    build: .
    command: testbed node founder /data
    environment: {KITH_LOG_LEVEL: warning, KITH_ADVERTISE: founder}
  supernode:
    <<: *member
    command: testbed node supernode /data
    environment: {KITH_LOG_LEVEL: warning, KITH_ADVERTISE: supernode}
  agent:
    <<: *member
    command: testbed node agent /data
    deploy: {replicas: 3}
  honest:
    <<: *member
    command: testbed node honest /data
    deploy: {replicas: 4}
  polluter:
    <<: *member
    command: testbed node polluter /data
  liar:
    <<: *member
    command: testbed node liar /data
  free-rider:
    <<: *member
    command: testbed node free-rider /data
  colluder:
    <<: *member
    command: testbed node colluder /data
    deploy: {replicas: 2}
  view:
    <<: *member
    command: testbed view /data --listen 0.0.0.0:${KITH_PORT:-8447}
    ports: ["127.0.0.1:${KITH_PORT:-8447}:${KITH_PORT:-8447}"]
    healthcheck:
      <<: *health
      test: [CMD, python, -m, nodes.testbed.health, /v1/testbed/view]

volumes:
  state:
