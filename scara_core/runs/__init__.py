"""Running many replicates: workers, chunks and saved runs."""
