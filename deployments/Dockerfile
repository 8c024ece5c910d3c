# From the repository's root:
#
#   docker build -f deployments/Dockerfile -t mqrlr .
#   docker run --init -p 8000:8000 -e MQRLR_WEB_TOKEN -v mqrlr:/var/lib/mqrlr \
#       -v "$PWD/feed.toml:/etc/mqrlr/feed.toml:ro" mqrlr
#
# In that configuration, set out = "/var/lib/mqrlr/feed".
FROM python:3.11-slim

# LightGBM needs OpenMP.
RUN apt-get update && apt-get install -y --no-install-recommends libgomp1 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --home-dir /var/lib/mqrlr mqrlr

COPY pyproject.toml README.md constraints.txt /src/
COPY mqrlr /src/mqrlr
COPY flows /src/flows
RUN pip install --no-cache-dir --constraint /src/constraints.txt '/src[postgres]'

USER mqrlr
WORKDIR /var/lib/mqrlr
ENV NUMBA_CACHE_DIR=/var/lib/mqrlr/.numba PREFECT_UI_STATIC_DIRECTORY=/var/lib/mqrlr/.ui \
    PYTHONUNBUFFERED=1
EXPOSE 8000
# An hourly feed's first run may be an hour away, and then trains every site.
HEALTHCHECK --start-period=3h CMD ["python", "-c", \
    "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz', timeout=10)"]
ENTRYPOINT ["mqrlr"]
CMD ["serve", "/etc/mqrlr/feed.toml", "--web-host", "0.0.0.0"]
