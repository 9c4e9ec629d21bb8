"""`isogal sql` for spark-submit: spark-submit jobs/sql.py PROJECT QUERY [--out DIR] [--run ID]"""

import sys

from isogal.cli.main import main

main(["sql", *sys.argv[1:]])
