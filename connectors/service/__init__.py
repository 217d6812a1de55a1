"""The live service. Start at `service.py`; docs/guarantees.md says what it promises, and how."""
