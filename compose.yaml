# docker compose up -d          the edge and one relay together
# docker compose up -d edge     the edge alone
# docker compose up -d relay    a relay, with MILLRACE_EDGE and MILLRACE_JOIN_TOKEN in .env
#
# Every MILLRACE_* variable in .env reaches the server. See docs/production.md.
name: millrace

x-millrace: &millrace
  build: .
  # Standard output has only the start-up text, which holds secrets. The log is on standard error.
  entrypoint: ["sh", "-c", 'exec millrace "$$@" >/dev/null', "millrace"]
  env_file:
    - path: .env
      required: false
  # A relay advertises the machine's addresses, and opens ports for each worker.
  network_mode: host
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  # Longer than --drain-seconds.
  stop_grace_period: 60s

services:
  serve:
    <<: *millrace
    command: [serve, --host, "${MILLRACE_HOST:-0.0.0.0}"]
    volumes: ["serve:/data"]

  edge:
    <<: *millrace
    profiles: [edge]
    command: [edge, --host, "${MILLRACE_HOST:-0.0.0.0}"]
    volumes: ["edge:/data"]

  relay:
    <<: *millrace
    profiles: [relay]
    command: [relay]
    # A relay that was drained exits with 0, and should stay down.
    restart: on-failure
    volumes: ["relay:/data"]

volumes:
  serve:
  edge:
  relay:
