"""How many poles a least-squares model has: by the data, or as the user says."""
