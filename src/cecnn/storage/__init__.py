"""Array files, checkpoints, run folders and ONNX."""
