"""MQR-LR+, the default model."""
