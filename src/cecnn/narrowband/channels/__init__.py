"""The paper's channel model, and mixes of it to train on."""
