# From the root of the repository:
#
#   docker build -f docker/Dockerfile -t yore .
#   docker run -d --name yore -p 127.0.0.1:6379:6379 -v yore-data:/data -e YORE_REQUIREPASS=change-me yore
#
# Or, for an image that takes the place of redis or valkey/valkey (see docs/running.md):
#
#   docker build -f docker/Dockerfile --target redis -t yore:redis .

ARG GO_IMAGE=golang:1.26
# Of the target redis. It needs sh, find, coreutils and util-linux's setpriv.
ARG BASE_IMAGE=debian:trixie-slim

# This stage runs nothing but go, so GO_IMAGE needs no shell. It must have the CA certificates.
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

FROM ${BASE_IMAGE} AS redis
COPY --from=build /yore /usr/local/bin/yore
# To verify a backup's store. Go reads this file only if the base has no certificates of its own.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/cert.pem
COPY docker/entrypoint.sh /usr/local/bin/docker-entrypoint.sh
RUN set -e; \
	chmod 755 /usr/local/bin/docker-entrypoint.sh; \
	for name in redis valkey; do \
		ln -s yore /usr/local/bin/$name-server; \
		ln -s yore /usr/local/bin/$name-cli; \
		echo "$name:x:999:999::/data:/usr/sbin/nologin" >>/etc/passwd; \
		echo "$name:x:999:" >>/etc/group; \
	done; \
	mkdir /data; \
	chown 999:999 /data
# As in the official image. A redis.conf or a flag overrides it.
ENV YORE_PROTECTED_MODE=no
VOLUME /data
WORKDIR /data
EXPOSE 6379
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["redis-server"]

FROM scratch
COPY --from=build /yore /usr/local/bin/yore
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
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
