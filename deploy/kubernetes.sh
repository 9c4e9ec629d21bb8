#!/usr/bin/env bash
# Runs isogal on Kubernetes: deploy/kubernetes.sh k8s://API_SERVER IMAGE CLAIM PROJECT [OPTIONS OF isogal run]
# IMAGE is built from deploy/Dockerfile. CLAIM is a ReadWriteMany volume, mounted at /data, with the project and
# its output. This script has not been run against Kubernetes.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
source "$root/deploy/settings.sh"
master=$1 image=$2 claim=$3
shift 3

volumes=()
for role in driver executor; do
    volume=spark.kubernetes.$role.volumes.persistentVolumeClaim.data
    volumes+=(--conf "$volume.options.claimName=$claim" --conf "$volume.mount.path=/data")
done

# The gridding runs in the driver's Python, which Kubernetes counts as overhead.
exec spark-submit --master "$master" --deploy-mode cluster \
    "${settings[@]}" \
    --conf spark.kubernetes.container.image="$image" \
    --conf spark.kubernetes.authenticate.driver.serviceAccountName="${SERVICE_ACCOUNT:-spark}" \
    --conf spark.pyspark.python=/opt/isogal/environment/bin/python \
    --conf spark.driver.cores="${DRIVER_CORES:-4}" \
    --conf spark.driver.memoryOverhead="${DRIVER_PYTHON_MEMORY:-8g}" \
    "${volumes[@]}" \
    local:///opt/isogal/jobs/run.py "$@"
