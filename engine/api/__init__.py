"""The functions that Python users call as `engine.NAME`. They check their arguments, then run the engine."""
