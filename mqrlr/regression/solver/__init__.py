"""The MQR-LR linear program and its solvers. Arrays only."""
