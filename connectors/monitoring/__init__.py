"""What the service tells Prometheus and its probes."""
