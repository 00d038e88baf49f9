"""One model over a table of assets, on local devices or a Dask cluster."""
