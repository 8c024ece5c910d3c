"""Read files, put them on an hourly clock, flag bad readings, simulate a farm."""
