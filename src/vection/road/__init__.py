"""The `road` method: one camera on a car, and the cars around it (Nair et al.)."""
