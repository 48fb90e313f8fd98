# PostgreSQL, the API and any number of workers. docs/docker.md says how to start them.
name: rackfit

x-database: &database
  RACKFIT_DATABASE_URL: postgresql://rackfit@db/rackfit
  # Beside the URL and not in it, where characters such as @ / % would need escaping.
  PGPASSWORD: ${POSTGRES_PASSWORD:?set it in .env}

x-rackfit: &rackfit
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  db:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: rackfit
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes:
      - db:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the server that first sets up the database listens only on its socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, rackfit]
      interval: 2s
      retries: 30

  api:
    <<: *rackfit
    command: [serve, --host, 0.0.0.0, --workers, "0"]
    environment:
      <<: *database
      RACKFIT_WRITE_TOKENS: ${RACKFIT_WRITE_TOKENS:?set it in .env}
      RACKFIT_READ_TOKENS: ${RACKFIT_READ_TOKENS:-}
    ports:
      - "${RACKFIT_PUBLISH:-127.0.0.1:8000}:8000"
    depends_on:
      db:
        condition: service_healthy

  worker:
    <<: *rackfit
    command: [worker]
    environment: *database
    healthcheck:
      disable: true # a worker serves no HTTP; the API's /readyz says whether one is alive
    depends_on:
      api:
        condition: service_healthy

volumes:
  db:
