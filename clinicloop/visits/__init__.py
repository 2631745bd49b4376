"""Raw records to visits. Inside this package, times are seconds since 1970 in UTC."""
