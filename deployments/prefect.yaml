# The feed's schedules for a Prefect work pool. From this folder:
#
#   prefect work-pool create mqrlr --type process
#   MQRLR_CONFIG=/absolute/path/to/feed.toml prefect --no-prompt deploy --all
#   prefect worker start --pool mqrlr
#
# The worker needs mqrlr installed, and the configuration at that path. The flows carry their own
# time-outs (50 minutes for a forecast), and retry reading and publishing. For steps under an hour,
# change the first schedule: every quarter is "2-59/15 * * * *".
name: mqrlr
pull: []

definitions:
  feed: &feed
    name: feed
    parameters:
      config: "{{ $MQRLR_CONFIG }}"
    work_pool:
      name: mqrlr
    # Set no concurrency limit: a server that is killed during a run never frees its slot. The flows
    # themselves drop a run that is due while the last one still works.

deployments:
  - <<: *feed
    entrypoint: mqrlr_flows.forecast.scheduled_forecast
    schedules:
      - cron: "5 * * * *"
        timezone: UTC
  - <<: *feed
    entrypoint: mqrlr_flows.forecast.scheduled_retune
    schedules:
      - cron: "20 2 * * *"
        timezone: UTC
  - <<: *feed
    entrypoint: mqrlr_flows.compare.scheduled_report
    schedules:
      - cron: "20 3 * * 1"
        timezone: UTC
