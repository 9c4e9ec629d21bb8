#!/usr/bin/env bash
# Runs isogal on YARN, driver included: deploy/yarn.sh ARCHIVE PROJECT [OPTIONS OF isogal run]
# PROJECT and --out are URIs, or paths that every node has. This script has not been run against YARN.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
archive=$1
shift
jars=$(isogal jars)

# Python reads hdfs:// through libhdfs, which needs Hadoop's class path with its wildcards expanded.
hadoop_classes=$(hadoop classpath --glob)

# The gridding runs in the driver's Python, which YARN counts as overhead.
exec spark-submit --master yarn --deploy-mode cluster \
    --properties-file "${SPARK_PROPERTIES:-$root/conf/spark-cluster.conf}" \
    --archives "$archive#environment" \
    --jars "$jars" \
    --conf spark.pyspark.python=./environment/bin/python \
    --conf spark.driver.cores="${DRIVER_CORES:-4}" \
    --conf spark.driver.memoryOverhead="${DRIVER_PYTHON_MEMORY:-8g}" \
    --conf spark.yarn.appMasterEnv.CLASSPATH="$hadoop_classes" \
    --conf spark.executorEnv.CLASSPATH="$hadoop_classes" \
    "$root/jobs/run.py" "$@"
