"""One run of the feed."""
