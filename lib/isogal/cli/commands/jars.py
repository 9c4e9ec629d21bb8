import shutil
from pathlib import Path
from typing import Annotated

import typer


def command(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Copy them here, for a machine with no internet.")
    ] = None,
) -> None:
    """Fetch and check the Delta jars, and print their paths as spark-submit's --jars takes them."""
    from isogal.pipeline.spark.jars import delta_jars

    jars = delta_jars()
    if out is not None and out.resolve() != jars[0].parent.resolve():
        out.mkdir(parents=True, exist_ok=True)
        jars = [Path(shutil.copy(jar, out.absolute())) for jar in jars]
    print(",".join(map(str, jars)))
