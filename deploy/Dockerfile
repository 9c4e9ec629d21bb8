# An image for deploy/kubernetes.sh. It has not been built. From the root of the checkout:
#   docker build -f deploy/Dockerfile --build-arg SPARK_IMAGE=... -t isogal .
# SPARK_IMAGE is an image of a supported Spark whose python3 is 3.11 or later and has venv.
# SPARK_VERSION is its version, which chooses the Delta jars.
ARG SPARK_IMAGE
FROM ${SPARK_IMAGE}

ARG SPARK_VERSION=4.2
USER root
COPY pyproject.toml constraints.txt README.md LICENSE /opt/isogal/
COPY lib /opt/isogal/lib
COPY jobs /opt/isogal/jobs
RUN python3 -m venv /opt/isogal/environment \
    && /opt/isogal/environment/bin/pip install --no-cache-dir --constraint /opt/isogal/constraints.txt /opt/isogal \
    && /opt/isogal/environment/bin/isogal jars --spark ${SPARK_VERSION} --out /opt/spark/jars
USER 185
