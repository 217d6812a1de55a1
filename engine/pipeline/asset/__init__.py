"""The parts of the asset stage, which `engine.pipeline.asset.stage` drives."""
