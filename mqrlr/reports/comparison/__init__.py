"""The report and the files of a comparison."""
