"""What every connector is built from: logs, secrets, text encodings and the pool of refit workers."""
