"""The labelled layer: from a DataArray to the core's bare batches, and from its records to a Dataset."""
