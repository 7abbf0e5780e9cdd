"""Settings, pipelines, the Prefect flows, serving and the command line."""
