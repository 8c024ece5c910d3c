"""Covariates, the MQR-LR estimator and the forecasters."""
