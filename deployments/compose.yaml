# The feed beside PostgreSQL, which holds its readings and gets its runs. From this folder:
#
#   PGPASSWORD=... MQRLR_WEB_TOKEN=... docker compose up --build
#
# Then fill the table `readings`. The live page is at http://127.0.0.1:8000/.
name: mqrlr

services:
  database:
    image: postgres:17
    environment:
      POSTGRES_USER: mqrlr
      POSTGRES_PASSWORD: ${PGPASSWORD:?Set PGPASSWORD}
    ports: ["127.0.0.1:5432:5432"]
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-U", "mqrlr"]
      interval: 5s
    restart: unless-stopped

  feed:
    build:
      context: ..
      dockerfile: deployments/Dockerfile
    environment:
      PGPASSWORD: ${PGPASSWORD:?Set PGPASSWORD}
      MQRLR_WEB_TOKEN: ${MQRLR_WEB_TOKEN:?Set MQRLR_WEB_TOKEN}
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["feed:/var/lib/mqrlr", "./compose-feed.toml:/etc/mqrlr/feed.toml:ro"]
    depends_on:
      database:
        condition: service_healthy
    init: true
    stop_grace_period: 45s
    restart: unless-stopped

volumes:
  database:
  feed:
