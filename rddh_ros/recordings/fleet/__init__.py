"""Many recordings: the cache, the workers that read them, and whether they agree."""
