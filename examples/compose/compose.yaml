# A primary and its replica, with metrics: docker compose --file examples/compose/compose.yaml up
x-tenon: &tenon
  build: ../..
  image: tenon
  restart: unless-stopped
  # Saving takes as long as the data needs.
  stop_grace_period: 2m
  healthcheck:
    test: ["CMD", "redis-cli", "-e", "ping"]
    interval: 5s

services:
  primary:
    <<: *tenon
    command: ["--appendonly", "yes", "--metrics-port", "9121"]
    ports: ["127.0.0.1:6379:6379", "127.0.0.1:9121:9121"]
    volumes: ["primary:/data"]

  replica:
    <<: *tenon
    command: ["--replicaof", "primary", "6379", "--metrics-port", "9121"]
    volumes: ["replica:/data"]
    depends_on:
      primary:
        condition: service_healthy

volumes:
  primary:
  replica:
