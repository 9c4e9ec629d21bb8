"""`isogal run` for spark-submit: spark-submit jobs/run.py PROJECT [--out DIR] [--stage NAME] [--country CC]"""

import sys

from isogal.cli.main import main

main(["run", *sys.argv[1:]])
