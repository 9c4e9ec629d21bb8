"""`isogal sql --spark` for spark-submit: spark-submit jobs/sql.py PROJECT QUERY [--out DIR] [--run ID]"""

import sys

from isogal.cli.main import main

main(["sql", "--spark", *sys.argv[1:]])
