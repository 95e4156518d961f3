"""An agent as an ONNX file, which acts without Python."""
