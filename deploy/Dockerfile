# From the top of the repository: docker build -f deploy/Dockerfile -t microgrid .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY drivers drivers
COPY controller controller
COPY simulators simulators
RUN python -m venv /opt/microgrid && /opt/microgrid/bin/pip install --no-cache-dir -c constraints.txt ".[notify]"

FROM python:3.11-slim-bookworm
COPY --from=build /opt/microgrid /opt/microgrid
RUN useradd --uid 10001 --groups dialout microgrid && install -d -o microgrid /var/lib/microgrid
ENV PATH=/opt/microgrid/bin:$PATH STATE_DIRECTORY=/var/lib/microgrid
USER microgrid
VOLUME /var/lib/microgrid
EXPOSE 8080
HEALTHCHECK --start-period=30s CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/healthz', timeout=5)"]
ENTRYPOINT ["microgrid"]
CMD ["run", "/etc/microgrid/site.toml"]
