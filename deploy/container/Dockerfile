# Build from the top of the repository: docker build -f deploy/container/Dockerfile -t pumphouse .
FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE deploy/constraints.txt ./
COPY models models
COPY adapters adapters
COPY service service
RUN python -m venv /opt/pumphouse \
    && /opt/pumphouse/bin/pip install --no-cache-dir --constraint constraints.txt '.[opcua,modbus,sql,sparkplug]'

FROM python:3.12-slim
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin pumphouse \
    && install --directory --owner pumphouse /data /cache
COPY --from=build /opt/pumphouse /opt/pumphouse
ENV PATH=/opt/pumphouse/bin:$PATH NUMBA_CACHE_DIR=/cache XDG_CACHE_HOME=/cache
ENV PUMPHOUSE_DATA_DIR=/data PUMPHOUSE_HTTP=0.0.0.0:8080
USER 10001
VOLUME /data /cache
EXPOSE 8080
HEALTHCHECK --start-period=120s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8080/healthz', timeout=5)"]
ENTRYPOINT ["pumphouse"]
CMD ["run", "/site/site.toml"]
