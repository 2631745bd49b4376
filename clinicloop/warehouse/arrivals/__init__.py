"""Small summary tables of what has arrived from each feed and reader, and when."""
