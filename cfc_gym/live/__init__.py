"""A guarded policy on a live system: the controller, Prometheus, and the service."""
