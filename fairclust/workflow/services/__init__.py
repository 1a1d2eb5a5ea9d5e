"""Starting, reaching and stopping Prefect and Dask."""
