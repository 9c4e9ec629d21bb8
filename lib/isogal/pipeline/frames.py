"""Our columns and stored files as Spark DataFrames."""

from collections.abc import Iterable, Sequence

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_type
from pyspark.sql.types import StructField, StructType

from isogal.columns import Column
from isogal.pipeline.place import Place


def spark_schema(columns: Iterable[Column]) -> StructType:
    return StructType(
        [StructField(one.name, from_arrow_type(one.type), metadata={"comment": one.comment}) for one in columns]
    )


def read_parts(spark: SparkSession, parts: Sequence[Place], columns: Iterable[Column]) -> DataFrame:
    """With the schema and the files given, Spark starts no job to find them out."""
    schema = spark_schema(columns)
    if not parts:
        return spark.range(0, numPartitions=1).selectExpr(*_null_columns(schema)).to(schema)
    # With this option Spark takes no folder with "=" in its name for a partition.
    reader = spark.read.schema(schema).option("recursiveFileLookup", "true")
    return reader.parquet(*(part.for_spark_reader for part in parts))


def _null_columns(schema: StructType) -> list[str]:
    return [f"CAST(NULL AS {field.dataType.simpleString()}) AS {field.name}" for field in schema]
