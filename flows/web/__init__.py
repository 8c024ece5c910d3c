"""A feed over HTTP, read-only: an API, metrics and the live page."""
