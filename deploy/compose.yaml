# From the project's root: PREFECT_AUTH=user:password docker compose -f deploy/compose.yaml up
# Services talk over Compose's own network. Only Prefect's port is published, and on loopback.
name: fairclust

x-fairclust: &fairclust
  image: fairclust
  pull_policy: never  # the service `prefect` builds it for all
  init: true
  restart: unless-stopped
  environment: &environment
    PREFECT_API_URL: http://prefect:4200/api
    PREFECT_API_AUTH_STRING: ${PREFECT_AUTH:?set it to user:password}
    DASK_SCHEDULER_ADDRESS: tcp://scheduler:8786
  volumes:
    # Inputs, the work folder and results: name them as /data/...
    # A folder in FAIRCLUST_DATA must be writable by the user 1000.
    - ${FAIRCLUST_DATA:-data}:/data

# For the services that read and write tables. A name without a value is passed on only if it is set.
x-storage: &storage
  AWS_ACCESS_KEY_ID:
  AWS_SECRET_ACCESS_KEY:
  AWS_SESSION_TOKEN:
  AWS_DEFAULT_REGION:
  AWS_ENDPOINT_URL:
  AWS_ENDPOINT_URL_S3:
  AWS_EC2_METADATA_DISABLED: ${AWS_EC2_METADATA_DISABLED:-true}

services:
  prefect:
    <<: *fairclust
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    pull_policy: build
    command: prefect server start --host 0.0.0.0 --analytics-off
    environment:
      <<: *environment
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_AUTH}
      PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS: http://127.0.0.1:4200
      PREFECT_SERVER_UI_API_URL: /api
    ports:
      - 127.0.0.1:4200:4200
    volumes:
      - prefect:/home/fairclust/.prefect
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      retries: 30

  prefect-worker:
    <<: *fairclust
    command:
      - sh
      - -c
      - >-
        prefect --no-prompt work-pool create fairclust --type process --overwrite
        && prefect --no-prompt deploy --all --prefect-file deploy/prefect.yaml
        && exec prefect worker start --pool fairclust
    environment:
      <<: [*environment, *storage]
      FAIRCLUST_OUT_PREFIX: ${FAIRCLUST_OUT_PREFIX:-/data/}
    depends_on:
      prefect:
        condition: service_healthy

  scheduler:
    <<: *fairclust
    command: dask scheduler --no-dashboard
    depends_on: [prefect]  # for the image

  worker:
    <<: *fairclust
    command: dask worker tcp://scheduler:8786 --nthreads 1 --no-dashboard
    environment:
      <<: [*environment, *storage]
    depends_on: [scheduler]
    deploy:
      replicas: 2

volumes:
  data:
  prefect:
