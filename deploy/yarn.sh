#!/usr/bin/env bash
# Runs isogal on YARN, driver included: deploy/yarn.sh ARCHIVE PROJECT [OPTIONS OF isogal run]
# PROJECT and --out are URIs, or paths that every node has. This script has not been run against YARN.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
source "$root/deploy/settings.sh"
archive=$1
shift
# Set DELTA_JARS to nothing on a cluster that has its own Delta.
jars=${DELTA_JARS-$(isogal jars --spark "$(spark-submit --version 2>&1 | grep -oE -m1 'version [0-9]+\.[0-9]+' | cut -c9-)")}

# Python reads hdfs:// through libhdfs, which needs Hadoop's class path with its wildcards expanded.
hadoop_classes=$(hadoop classpath --glob)

# The gridding runs in the driver's Python, which YARN counts as overhead.
exec spark-submit --master yarn --deploy-mode cluster \
    "${settings[@]}" \
    --archives "$archive#environment" \
    ${jars:+--jars "$jars"} \
    --conf spark.pyspark.python=./environment/bin/python \
    --conf spark.driver.cores="${DRIVER_CORES:-4}" \
    --conf spark.driver.memoryOverhead="${DRIVER_PYTHON_MEMORY:-8g}" \
    --conf spark.yarn.appMasterEnv.CLASSPATH="$hadoop_classes" \
    --conf spark.executorEnv.CLASSPATH="$hadoop_classes" \
    "$root/jobs/run.py" "$@"
