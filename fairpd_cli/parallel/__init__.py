"""Folders and tiles, on local processes or a cluster. Dask is imported only when there is work to hand out."""
