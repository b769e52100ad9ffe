# From the root of the repository:
#
#   docker build -f docker/Dockerfile -t yore .
#   docker run -d --name yore -p 127.0.0.1:6379:6379 -v yore-data:/data -e YORE_REQUIREPASS=change-me yore

ARG GO_IMAGE=golang:1.26

# This stage runs nothing but go, so GO_IMAGE needs no shell.
FROM ${GO_IMAGE} AS build
# Empty folders for the final image: the volume, and room for --ephemeral.
WORKDIR /folders/data
WORKDIR /folders/tmp
WORKDIR /src
COPY go.mod go.sum ./
RUN ["go", "mod", "download"]
COPY . .
ARG VERSION=
ARG PGO=auto
ENV CGO_ENABLED=0 GOFLAGS="-pgo=${PGO} -ldflags=-X=github.com/yoredb/yore/internal/version.override=${VERSION}"
RUN ["go", "build", "-trimpath", "-o", "/yore", "./cmd/yore"]

FROM scratch
COPY --from=build /yore /usr/local/bin/yore
COPY --from=build --chown=65532:65532 /folders/ /
USER 65532:65532
ENV PATH=/usr/local/bin YORE_BIND="* -::*" YORE_DIR=/data
VOLUME /data
# 8080 is for HTTP, which is off without -e YORE_HTTP_PORT=8080.
EXPOSE 6379 8080
# The check fails while the data loads, so the start period allows for a large folder.
HEALTHCHECK --interval=10s --timeout=5s --start-period=30m CMD ["yore", "ping"]
ENTRYPOINT ["yore"]
CMD ["serve"]
