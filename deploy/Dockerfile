# From the project's top folder:  docker build --file deploy/Dockerfile --tag mixsplit .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml requirements.lock README.md LICENSE ./
COPY shared shared
COPY services services
COPY plugin plugin
RUN python -m venv /opt/mixsplit \
    && /opt/mixsplit/bin/pip install --no-cache-dir --constraint requirements.lock .

FROM python:3.11-slim-bookworm
COPY --from=build /opt/mixsplit /opt/mixsplit
RUN useradd --uid 10001 --user-group --create-home mixsplit \
    && install --directory --owner mixsplit --group mixsplit /cache /data
ENV PATH=/opt/mixsplit/bin:$PATH \
    MIXSPLIT_CACHE=/cache
USER 10001:10001
# For the CPU that builds the image. On another kind, a worker compiles again as it starts.
RUN mixsplit prepare
WORKDIR /data
ENTRYPOINT ["mixsplit"]
CMD ["--help"]
