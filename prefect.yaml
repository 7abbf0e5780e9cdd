# Deploys the flows to a work pool whose workers have geoproc installed:
#
#   prefect work-pool create geoproc --type process
#   prefect deploy --all
#   prefect worker start --pool geoproc
name: geoproc
pull: []  # the code is the installed package

definitions:
  work_pool: &pool
    name: geoproc

deployments:
  - name: pool
    entrypoint: geoproc.flows.prefect_flows.ftg
    work_pool: *pool
  - name: pool
    entrypoint: geoproc.flows.prefect_flows.seismic
    work_pool: *pool
  - name: pool
    entrypoint: geoproc.flows.prefect_flows.logs
    work_pool: *pool
  - name: pool
    entrypoint: geoproc.flows.prefect_flows.model
    work_pool: *pool
