# From the project's root: prefect deploy --all --prefect-file deploy/prefect.yaml
# There is no `pull` step, so runs start in the folder that they were deployed from.
name: fairclust

deployments:
  - name: on-demand
    entrypoint: flows/cluster.py:cluster
    work_pool: &pool
      name: fairclust
    parameters:
      out: "results/{date}_{run_id}"

  - name: nightly
    entrypoint: flows/scheduled.py:scheduled
    work_pool: *pool
    schedules:
      - cron: "0 3 * * *"
        timezone: UTC
    # The sample that `make demo` writes. Put your own table and flags here.
    parameters:
      points: datasets/us_cities.csv
      id: geonameid
      lat: lat
      lon: lon
      weight: population
      group: [division]
      k: 12
      out: "results/{date}_{run_id}"

  - name: on-demand
    entrypoint: flows/sweep.py:sweep
    work_pool: *pool
    parameters:
      out: "sweeps/{date}_{run_id}"
