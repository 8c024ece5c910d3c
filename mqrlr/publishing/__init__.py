"""Writing what a job has made: its stored formats, beside its pages."""
