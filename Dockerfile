# docker build -t playahead . && docker run --rm -p 8080:8080 playahead
# See docs/deploy.md.

# Any image with Go, a shell and CA certificates.
ARG BUILDER=docker.io/library/golang:1.26
# The base of the ffmpeg target: any image with ffmpeg (and libx264) on its PATH, or with apt-get to install it.
ARG FFMPEG_BASE=docker.io/library/debian:stable-slim

FROM --platform=$BUILDPLATFORM $BUILDER AS build
# Go's build cache is keyed by these two. A build that mounts the host's cache sets them to the host's.
ARG SOURCE=/src
ARG GOFLAGS=-trimpath
WORKDIR $SOURCE
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETARCH
ARG VERSION=dev
RUN mkdir -p /out/data && CGO_ENABLED=0 GOARCH=$TARGETARCH \
    go build -buildvcs=false -ldflags "-s -w -X main.version=$VERSION" -o /out/playahead ./cmd/playahead

# docker build --target ffmpeg -t playahead:ffmpeg .
# For routes with a live source; see docs/live.md.
FROM $FFMPEG_BASE AS ffmpeg
# The base may name another user, who could install nothing.
USER 0
RUN command -v ffmpeg || { apt-get update && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends ffmpeg && rm -rf /var/lib/apt/lists/*; }
RUN ffmpeg -hide_banner -encoders | grep -q libx264 || { echo "FFMPEG_BASE needs an ffmpeg with libx264" >&2; exit 1; }
# A base that brings its own ffmpeg may have no certificates, which https:// origins need.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/ca-certificates.crt
COPY --from=build /out/playahead /usr/local/bin/playahead
COPY --from=build --chown=65532:65532 /out/data /data
ENV PATH=/usr/local/bin:$PATH PLAYAHEAD_DATA_DIR=/data
USER 65532:65532
VOLUME /data
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s CMD ["playahead", "health"]
ENTRYPOINT ["playahead"]
CMD ["serve"]

# The last stage is the default target.
FROM scratch AS playahead
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/ca-certificates.crt
COPY --from=build /out/playahead /usr/local/bin/playahead
# A new volume takes its owner from this folder.
COPY --from=build --chown=65532:65532 /out/data /data
ENV PATH=/usr/local/bin PLAYAHEAD_DATA_DIR=/data
# A number, so that Kubernetes can tell that it is not root.
USER 65532:65532
VOLUME /data
# The admin port stays on the container's loopback until PLAYAHEAD_ADMIN and a token open it.
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s CMD ["playahead", "health"]
ENTRYPOINT ["playahead"]
CMD ["serve"]
