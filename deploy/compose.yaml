# From the project's root: PREFECT_AUTH=user:password docker compose -f deploy/compose.yaml up
# Services talk over Compose's own network. Only Prefect's port is published, and on loopback.
name: fairclust

x-fairclust: &fairclust
  image: fairclust
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  restart: unless-stopped
  environment: &environment
    PREFECT_API_URL: http://prefect:4200/api
    PREFECT_API_AUTH_STRING: ${PREFECT_AUTH:?set it to user:password}
    DASK_SCHEDULER_ADDRESS: tcp://scheduler:8786
  volumes:
    # Inputs, the work folder and results: name them as /data/...
    - ${FAIRCLUST_DATA:-data}:/data

services:
  prefect:
    <<: *fairclust
    command: prefect server start --host 0.0.0.0 --analytics-off
    environment:
      <<: *environment
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_AUTH}
      PREFECT_SERVER_UI_API_URL: http://127.0.0.1:4200/api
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
    depends_on:
      prefect:
        condition: service_healthy

  scheduler:
    <<: *fairclust
    command: dask scheduler --no-dashboard

  worker:
    <<: *fairclust
    command: dask worker tcp://scheduler:8786 --nthreads 1 --no-dashboard
    depends_on: [scheduler]
    deploy:
      replicas: 2

volumes:
  data:
  prefect:
