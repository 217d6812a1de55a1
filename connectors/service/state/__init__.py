"""What a task keeps in Kafka: its checkpoint, its snapshots and its journal."""
