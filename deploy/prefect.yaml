# From the project's root: prefect deploy --all --prefect-file deploy/prefect.yaml
# There is no `pull` step, so runs start in the folder that they were deployed from.
# FAIRCLUST_OUT_PREFIX is read then too. It names storage that the workers share, with its last
# slash, as in /data/ or s3://plans/. Without it, results go below that folder.
name: fairclust

deployments:
  - name: on-demand
    entrypoint: flows/cluster.py:cluster
    work_pool: &pool
      name: fairclust
    parameters:
      out: "{{ $FAIRCLUST_OUT_PREFIX }}results/{date}_{run_id}"

  - name: nightly
    entrypoint: flows/scheduled.py:scheduled
    work_pool: *pool
    concurrency_limit: 1 # so that each night starts from the one before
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
      time_limit: 3600
      # start_from is `out` by default: the newest sound result of that pattern.
      out: "{{ $FAIRCLUST_OUT_PREFIX }}results/nightly/{date}_{run_id}"

  - name: on-demand
    entrypoint: flows/sweep.py:sweep
    work_pool: *pool
    parameters:
      out: "{{ $FAIRCLUST_OUT_PREFIX }}sweeps/{date}_{run_id}"
