# A daemon on etcd, with Prometheus and Grafana, for a trial on one Linux host:
#
#   docker compose -f deploy/compose.yaml up --build
#
# All use the host's network and listen on loopback alone, so nothing is exposed and no credentials are needed:
# gRPC on 50051, the page on 9464, Prometheus on 9090, and Grafana on 3000, where admin's first password is admin.
name: mpls-crm

x-service: &service
  network_mode: host
  restart: unless-stopped

services:
  mpls-crm:
    <<: *service
    build: { context: .., dockerfile: deploy/Dockerfile }
    command: [serve, --etcd, "http://127.0.0.1:2379"]
    volumes:
      - ../config/backbone.toml:/etc/mpls-crm/topology.toml:ro
    depends_on: [etcd]

  etcd:
    <<: *service
    image: quay.io/coreos/etcd:v3.4.23
    command:
      - etcd
      - --data-dir=/data
      - --auto-compaction-retention=5m
      - --listen-client-urls=http://127.0.0.1:2379
      - --advertise-client-urls=http://127.0.0.1:2379
      - --listen-peer-urls=http://127.0.0.1:2380
    volumes:
      - etcd:/data

  prometheus:
    <<: *service
    image: prom/prometheus:v2.42.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=127.0.0.1:9090
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    <<: *service
    image: grafana/grafana:11.6.0
    environment:
      GF_SERVER_HTTP_ADDR: 127.0.0.1
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/var/lib/grafana/dashboards/mpls-crm:ro
      - grafana:/var/lib/grafana

volumes:
  etcd:
  prometheus:
  grafana:
