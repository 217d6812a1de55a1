"""What drives the tasks of one instance: group membership, polling, the watermark and commits."""
