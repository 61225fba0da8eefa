# Two targets: `market` runs Gateclose and the Prefect server, and `kafka` runs the broker.

FROM python:3.11-slim-bookworm AS base
# A new named volume takes its owner from the folder that it is mounted on.
RUN useradd --create-home --uid 10001 gateclose \
    && install -d -o gateclose -m 700 /data \
    && install -d -o gateclose /data/public /certificate
ENV PYTHONUNBUFFERED=1
WORKDIR /app

FROM base AS java
RUN apt-get update \
    && apt-get install --yes --no-install-recommends openjdk-17-jre-headless \
    && rm -rf /var/lib/apt/lists/*
ENV XDG_CACHE_HOME=/opt

FROM java AS jars
RUN apt-get update && apt-get install --yes --no-install-recommends maven
COPY deploy/jars.py deploy/pom.xml deploy/
RUN python -m deploy.jars && chmod -R a+rX /opt/gateclose

FROM java AS kafka
COPY --from=jars /opt/gateclose /opt/gateclose
COPY deploy deploy
# COPY keeps the modes of a checkout, which under a strict umask only root could read here.
RUN chmod -R a+rX /app
ENV KAFKA_JVM_OPTIONS="-Xmx1g -XX:MaxGCPauseMillis=20"
USER gateclose

FROM base AS market
COPY pyproject.toml constraints.txt README.md /source/
COPY schemas /source/schemas
COPY clearing /source/clearing
COPY flows /source/flows
COPY gateclose /source/gateclose
RUN pip install --no-cache-dir -c /source/constraints.txt /source
COPY deploy deploy
RUN chmod -R a+rX /app
USER gateclose
