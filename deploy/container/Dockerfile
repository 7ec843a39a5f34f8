# From the repository's root: docker build -f deploy/container/Dockerfile -t meetpass .
# BASE is any Debian image whose python3 is 3.11 or later, with venv.
ARG BASE=docker.io/library/python:3.11-slim

FROM $BASE AS build
WORKDIR /source
COPY requirements.lock ./
RUN python3 -m venv /opt/meetpass \
    && /opt/meetpass/bin/pip install --no-cache-dir --no-deps --require-hashes -r requirements.lock
COPY pyproject.toml README.md ./
COPY engine engine
COPY daemon daemon
COPY config/demo config/demo
RUN /opt/meetpass/bin/pip install --no-cache-dir --no-deps .

FROM $BASE
RUN useradd --system --uid 10001 meetpass \
    && install -d -o meetpass /var/lib/meetpass /var/cache/meetpass
COPY --from=build /opt/meetpass /opt/meetpass
ENV PATH=/opt/meetpass/bin:$PATH \
    MEETPASS_STATE_DIR=/var/lib/meetpass \
    MEETPASS_CACHE_DIR=/var/cache/meetpass \
    MEETPASS_HTTP__LISTEN=0.0.0.0:8640
USER meetpass
VOLUME ["/var/lib/meetpass", "/var/cache/meetpass"]
EXPOSE 8640
HEALTHCHECK --start-period=120s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8640/healthz', timeout=5)"]
ENTRYPOINT ["meetpass"]
CMD ["run", "--config", "/etc/meetpass/meetpass.toml"]
