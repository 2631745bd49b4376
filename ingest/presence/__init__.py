"""Raw reads to what happened in the rooms. Times are seconds since 1970 in UTC."""
