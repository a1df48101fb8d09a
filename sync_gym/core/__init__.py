"""The one compiled integrator behind the environments and `evaluate`."""
