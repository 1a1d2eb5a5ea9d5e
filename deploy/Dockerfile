# One image for Prefect's server and worker and for Dask, so that all have the same version.
# From the project's root: docker build -f deploy/Dockerfile -t fairclust .

# Kernels are compiled for a family of processors. Those for the builder's own would be of no use
# on another. For an x86 processor without AVX2, set NUMBA_CPU_NAME=generic.
FROM python:3.11-slim AS arm64
ENV NUMBA_CPU_NAME=generic
FROM python:3.11-slim AS amd64
ENV NUMBA_CPU_NAME=x86-64-v3
# hadolint ignore=DL3006
FROM ${TARGETARCH}

# The user can write only to its home and to /data. Prefect would unpack its UI into its own package.
# Dask's profiler can deadlock a worker on Python 3.11.
ENV PREFECT_SERVER_ANALYTICS_ENABLED=false \
    DO_NOT_TRACK=1 \
    AWS_EC2_METADATA_DISABLED=true \
    DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False \
    NUMBA_CACHE_DIR=/home/fairclust/.cache/numba \
    NUMBA_CPU_FEATURES="" \
    PREFECT_UI_STATIC_DIRECTORY=/home/fairclust/.cache/prefect-ui \
    FAIRCLUST_OUT_PREFIX=/data/

WORKDIR /app
COPY pyproject.toml README.md ./
COPY fairclust fairclust
RUN pip install --no-cache-dir ".[geo,roads,s3,demo]" \
    && rm -r fairclust \
    && useradd --create-home --uid 1000 fairclust \
    && install -d -o fairclust /data /home/fairclust/.prefect
# The table of the deployment `nightly`.
COPY datasets/us_cities.py datasets/us_cities.py
RUN python datasets/us_cities.py
COPY flows flows
COPY deploy/prefect.yaml deploy/prefect.yaml
COPY deploy/compile_kernels.py deploy/compile_kernels.py

USER 1000
RUN python deploy/compile_kernels.py
CMD ["fairclust", "--help"]
