# The Supervisor builds this in the folder that assemble.sh makes. Nothing is fetched or compiled.
FROM scratch
ARG BUILD_ARCH
ARG BUILD_VERSION
# An archive, because a copy over Samba loses executable bits and symbolic links.
ADD root-${BUILD_ARCH}.tar.gz /
ENV PATH=/usr/bin
LABEL io.hass.type="app" io.hass.version="$BUILD_VERSION" io.hass.arch="$BUILD_ARCH"
CMD ["peakbridge", "add-on", "/config", "/data", "http://supervisor"]
