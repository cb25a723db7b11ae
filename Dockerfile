# The first stage has a C compiler, for the send kernel. Both must have the same major version of Node.
FROM node:24-bookworm AS build
WORKDIR /opt/millrace
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
RUN node scripts/build.ts \
  && test -f dist/send-kernel.node \
  && npm prune --omit=dev --ignore-scripts --no-audit --no-fund \
  && rm -rf node_modules/node-linux-* node_modules/.bin/node

FROM node:24-bookworm-slim
# workerd checks the certificates of webhooks and key servers against these.
RUN apt-get update \
  && apt-get install -y --no-install-recommends ca-certificates \
  && rm -rf /var/lib/apt/lists/* \
  && install -d -o node -g node -m 700 /data \
  && ln -s /opt/millrace/bin/millrace.js /usr/local/bin/millrace
WORKDIR /opt/millrace
COPY --from=build /opt/millrace/node_modules node_modules
COPY --from=build /opt/millrace/dist dist
COPY bin bin
COPY migrations migrations
COPY LICENSE package.json wrangler.toml ./

USER node
ENV MILLRACE_DATA_DIR=/data
VOLUME /data
EXPOSE 8787 8788 8789 8189 8189/udp 3478 3478/udp 5349 10080/udp 1935 8554 8554-8555/udp
ENTRYPOINT ["millrace"]
CMD ["serve", "--host", "0.0.0.0"]
