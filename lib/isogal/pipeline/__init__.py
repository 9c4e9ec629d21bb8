"""Spark session, tables and stages. The only code that imports pyspark."""
