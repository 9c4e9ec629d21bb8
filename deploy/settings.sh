# Sourced by the recipes. Fills the array `settings` with one --conf for each line of the properties file.
# spark-submit's own option for such a file would put it in the place of the cluster's spark-defaults.conf.
settings=()
while read -r line || [[ $line ]]; do
    if [[ $line =~ ^([^#!=[:space:]][^=[:space:]]*)[[:space:]]*=?[[:space:]]*(.*)$ ]]; then
        settings+=(--conf "${BASH_REMATCH[1]}=${BASH_REMATCH[2]}")
    fi
done <"${SPARK_PROPERTIES:-$root/conf/spark-cluster.conf}"
