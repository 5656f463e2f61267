# An image that stands in for Redis's official one. docs/running.md says how to use it.
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN OPENSSL_NO_VENDOR=1 cargo build --locked --release --package tenon-server --package tenon-bloom --package tenon-throttle \
    && install -D --strip -t /image/usr/local/bin target/release/tenon-server \
    && install -D --strip -m 644 -t /image/usr/local/lib/tenon target/release/libtenon_bloom.so target/release/libtenon_throttle.so \
    && install -t /image/usr/local/bin packaging/docker-entrypoint.sh \
    && ln -s tenon-server /image/usr/local/bin/redis-server

FROM debian:bookworm-slim
# The user has the official image's numbers, so its volumes stay writable. Health checks often run redis-cli.
RUN groupadd --system --gid 999 redis \
    && useradd --system --uid 999 --gid redis redis \
    && install -d -o redis -g redis /data \
    && apt-get update \
    && apt-get install --yes --no-install-recommends libssl3 redis-tools \
    && rm -r /var/lib/apt/lists/*
COPY --from=build /image /
ENV TENON_IN_CONTAINER=yes
USER 999:999
VOLUME /data
WORKDIR /data
EXPOSE 6379
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["redis-server"]
