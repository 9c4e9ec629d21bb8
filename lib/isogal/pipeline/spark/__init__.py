"""The Spark session, tasks and table writes. The only code that imports pyspark."""
