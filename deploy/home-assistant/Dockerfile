# The Supervisor builds this in the folder that assemble.sh makes.
FROM rust:1-slim-bookworm AS build
WORKDIR /source
COPY source .
# Two jobs leave a Raspberry Pi memory for Home Assistant.
RUN cargo build --release --locked --jobs 2

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl jq tzdata \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build /source/target/release/peakbridge /usr/bin/peakbridge
COPY run.sh peakbridge.toml /usr/share/peakbridge/
ARG BUILD_VERSION
ARG BUILD_ARCH
LABEL io.hass.type="app" io.hass.version="$BUILD_VERSION" io.hass.arch="$BUILD_ARCH"
# Through sh, because a copy over Samba loses the executable bit.
CMD ["sh", "/usr/share/peakbridge/run.sh", "/config", "/data", "http://supervisor"]
