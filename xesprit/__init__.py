"""Long-time behaviour from short, noisy real-time data: ESPRIT for xarray and dask."""
