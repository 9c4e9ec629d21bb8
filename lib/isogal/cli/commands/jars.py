from typing import Annotated

import typer


def command(
    out: Annotated[
        str | None, typer.Option(metavar="DIR", help="Copy them here, for a machine with no internet.")
    ] = None,
    spark: Annotated[
        str | None, typer.Option(metavar="VERSION", help="For this Spark, such as 4.0. Default: the installed one.")
    ] = None,
) -> None:
    """Fetch and check the Delta jars, and print their paths as spark-submit's --jars takes them."""
    from isogal.pipeline.spark.jars import delta_jars
    from isogal.storage.path import StoragePath

    jars = [StoragePath.at(str(jar)) for jar in delta_jars(spark)]
    if out is not None:
        copies = [StoragePath.at(out) / jar.name for jar in jars]
        for jar, copy in zip(jars, copies, strict=True):
            copy.write_bytes(jar.read_bytes())
        jars = copies
    print(",".join(jar.location if jar.is_local else jar.for_spark for jar in jars))
