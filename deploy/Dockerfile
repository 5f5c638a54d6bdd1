# From the repository's root: docker build --file deploy/Dockerfile --tag mkcp:0.1.0 .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml requirements.txt README.md ./
COPY examples/executor.py examples/
COPY migrations migrations
COPY mkcp_engine mkcp_engine
COPY service service
RUN python -m venv /opt/mkcp \
    && /opt/mkcp/bin/pip install --no-cache-dir --constraint requirements.txt .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /var/lib/mkcp mkcp \
    && install --directory --owner mkcp --group mkcp /var/lib/mkcp /var/cache/mkcp
COPY --from=build /opt/mkcp /opt/mkcp
ENV PATH=/opt/mkcp/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/mkcp \
    NUMBA_CPU_NAME=generic \
    MKCP_HTTP_ADDRESS=0.0.0.0:9464
USER 10001:10001
# The default SQLite file goes here. Mount a volume, or set MKCP_DATABASE_URL.
WORKDIR /var/lib/mkcp

# Compiles the solver now, not at every start. Numba reads only a cache that it can also write
# to. Without the generic target above, it would compile again on another model of processor.
RUN python -c "import mkcp_engine; mkcp_engine.warm_up()"

EXPOSE 9464
HEALTHCHECK --interval=15s --timeout=5s --start-period=5m \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:9464/readyz')"]
ENTRYPOINT ["mkcp"]
CMD ["serve"]
