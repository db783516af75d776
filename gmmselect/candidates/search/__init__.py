"""`candidates="search"`: find the best sets of blocks without listing them all."""
