# From the top of the checkout:
#   docker build -f deploy/container/Dockerfile --target controller -t fairmesh .
#   docker build -f deploy/container/Dockerfile --target agent -t fairmesh-agent .

FROM python:3.13-slim AS base
ENV PIP_NO_CACHE_DIR=1 PIP_ROOT_USER_ACTION=ignore PYTHONUNBUFFERED=1

FROM base AS agent
# The agent needs none of these: they set up a lab's links, and let you look around.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends iproute2 iputils-ping nftables \
    && rm -rf /var/lib/apt/lists/*
COPY agent /source
RUN pip install "/source[mqtt,metrics]" && rm -rf /source
CMD ["fairmesh-agent", "run"]

FROM base AS controller
COPY pyproject.toml README.md /source/
COPY agent /source/agent
COPY controller /source/controller
COPY emulator /source/emulator
RUN pip install /source && rm -rf /source \
    && useradd --system --uid 8470 fairmesh \
    && install -d -o fairmesh -m 700 /var/lib/fairmesh
USER fairmesh
ENV FAIRMESH_STATE_DIR=/var/lib/fairmesh \
    FAIRMESH_LISTEN=0.0.0.0:8470 \
    NUMBA_CACHE_DIR=/var/lib/fairmesh/compiled
VOLUME /var/lib/fairmesh
EXPOSE 8470
HEALTHCHECK CMD ["python", "-c", "from urllib.request import urlopen; urlopen('http://127.0.0.1:8470/healthz', timeout=5)"]
CMD ["fairmesh", "controller"]
