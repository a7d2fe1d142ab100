# From the project's root: docker build -f deploy/Dockerfile -t fuelcell-edge-agent .
FROM python:3.11-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/edge-agent \
 && /opt/edge-agent/bin/pip install --no-cache-dir --constraint constraints.txt ".[mqtt,offline]"

FROM python:3.11-slim
# The link takes the default state folder, which lies beside the configuration, into the volume.
RUN groupadd --gid 10001 edge-agent \
 && useradd --uid 10001 --gid 10001 --no-create-home --shell /usr/sbin/nologin edge-agent \
 && install -d -o 10001 -g 10001 -m 0750 /var/lib/edge-agent \
 && mkdir /etc/edge-agent \
 && ln -s /var/lib/edge-agent /etc/edge-agent/state
COPY --from=build /opt/edge-agent /opt/edge-agent
ENV PATH=/opt/edge-agent/bin:$PATH
USER 10001:10001
WORKDIR /etc/edge-agent
VOLUME /var/lib/edge-agent
EXPOSE 4840 8080
HEALTHCHECK --interval=60s --timeout=30s --start-period=15m CMD ["edge-agent", "status", "agent.toml"]
ENTRYPOINT ["edge-agent"]
CMD ["run", "agent.toml"]
