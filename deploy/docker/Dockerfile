# From the top of the repository: docker build -f deploy/docker/Dockerfile -t peakbridge .
FROM rust:1-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates tzdata \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --groups dialout --home-dir /var/lib/peakbridge peakbridge \
    && install -d -m 750 -o peakbridge -g peakbridge /var/lib/peakbridge
COPY --from=build /source/target/release/peakbridge /usr/bin/peakbridge
ENV PEAKBRIDGE_STATE_DIR=/var/lib/peakbridge
VOLUME /var/lib/peakbridge
# Every command looks for peakbridge.toml here.
WORKDIR /etc/peakbridge
USER 10001
ENTRYPOINT ["peakbridge"]
CMD ["run"]
